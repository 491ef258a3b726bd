"""The wire protocol and the sketch file: messages, their encoding, terms and limits."""
