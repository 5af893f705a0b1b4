"""Results as HTML, JSON and CSV. It knows no subject, and nothing here is public."""
