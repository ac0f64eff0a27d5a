import pytest


@pytest.fixture
def visit(browser):
    """Open a page with no network; at the end there must have been no request and no error."""
    contexts, trouble = [], []

    def open_page(path, address="", width=1280, **device):
        contexts.append(browser.new_context(offline=True, viewport={"width": width, "height": 800}, **device))
        page, own = contexts[-1].new_page(), (path.parents[1].as_uri(), "data:", "blob:")
        page.set_default_timeout(90_000)
        page.on("request", lambda request: request.url.startswith(own) or trouble.append(request.url))
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.goto(path.as_uri() + address)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not trouble
