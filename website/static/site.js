// The search page fetches each hit to quote it, which a browser forbids for files on a disk.
DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = location.protocol !== "file:";
