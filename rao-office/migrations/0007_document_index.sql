-- A keyed hash of the identity document's number. The service fills in older rows when it starts.
ALTER TABLE requests ADD COLUMN document BYTEA;
CREATE INDEX requests_by_document ON requests (document, seq);
