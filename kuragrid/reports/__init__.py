"""Results as self-contained HTML pages: `page` holds the parts of a page, and each kind of result has a file that
fills them in. Nothing here computes physics."""
