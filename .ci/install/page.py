"""Fails unless the server at the URL given serves its page."""

import sys
import urllib.request

direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
with direct.open(sys.argv[1], timeout=30) as response:
    page = response.read().decode()
    assert response.headers.get_content_type() == "text/html", response.headers
assert "<title>tsink" in page, page
print(f"served a page of {len(page)} characters")
