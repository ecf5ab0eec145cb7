-- Drafts that a back office has posted. `form` is erased when a clerk opens it or when it expires.
-- `record` is kept longer, so that the back office can ask what became of the draft.
CREATE TABLE back_office_drafts (
    id TEXT PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    record BYTEA NOT NULL,
    form BYTEA
);
CREATE INDEX back_office_drafts_by_expiry ON back_office_drafts (expires_at);
