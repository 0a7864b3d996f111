"""The dashboard: static files, and the WebSocket that feeds them."""
