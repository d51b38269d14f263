from collections import defaultdict
from html.parser import HTMLParser


class Page(HTMLParser):
    """An HTML page's tags, and its pieces of text by the tag that they follow."""

    def __init__(self, html):
        super().__init__()
        self.html = html
        self.tags = defaultdict(list)
        self.texts = defaultdict(list)
        self.pieces = []
        self.latest = None
        self.feed(html)
        self.text = " ".join(self.pieces)

    def handle_starttag(self, tag, attrs):
        self.tags[tag].append(dict(attrs))
        self.latest = tag

    def handle_data(self, data):
        self.texts[self.latest].append(data)
        if self.latest != "style":
            self.pieces.append(data)
