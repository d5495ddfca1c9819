"""Where prices come from: messages, files and trading calendars."""
