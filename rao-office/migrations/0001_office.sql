CREATE TABLE requests (
    id TEXT PRIMARY KEY,
    -- The number of the issuance in the register, which orders the list.
    seq BIGINT NOT NULL UNIQUE,
    created_at BIGINT NOT NULL,
    -- In Italian time.
    day TEXT NOT NULL,
    operator BYTEA NOT NULL,
    person BYTEA NOT NULL,
    outcome TEXT NOT NULL,
    record BYTEA NOT NULL
);
CREATE INDEX requests_by_person ON requests (person, seq);
CREATE INDEX requests_by_operator ON requests (operator, seq, outcome);
CREATE INDEX requests_by_outcome ON requests (outcome, seq);
CREATE INDEX requests_by_day ON requests (day, seq, operator, outcome);

-- The paper half of a passphrase, until it is handed over. Only the issuing browser's session can open it.
CREATE TABLE receipts (
    id TEXT PRIMARY KEY REFERENCES requests ON DELETE CASCADE,
    expires_at BIGINT NOT NULL,
    paper BYTEA NOT NULL
);

CREATE TABLE evidence (
    hash TEXT PRIMARY KEY,
    -- A keyed hash of ANPR's answer, so that none serves two requests.
    answer BYTEA NOT NULL UNIQUE,
    request TEXT NOT NULL UNIQUE REFERENCES requests ON DELETE CASCADE,
    document BYTEA NOT NULL
);

-- A citizen's mail has its request's id, and holds the email half and the token until they expire.
CREATE TABLE outbox (
    id TEXT PRIMARY KEY,
    state TEXT NOT NULL CHECK (state IN ('held', 'queued', 'sending', 'sent', 'failed')),
    attempts BIGINT NOT NULL,
    -- For 'sending', the end of the sender's claim.
    next_attempt_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    last_error BYTEA,
    message BYTEA NOT NULL
);
CREATE INDEX outbox_by_state ON outbox (state, next_attempt_at);
CREATE INDEX outbox_by_expiry ON outbox (expires_at);

CREATE TABLE operators (
    id BYTEA PRIMARY KEY,
    is_admin BIGINT NOT NULL,
    is_suspended BIGINT NOT NULL,
    link BYTEA UNIQUE,
    link_expires_at BIGINT,
    -- The last time step whose code was accepted, so that none works twice.
    totp_step BIGINT NOT NULL,
    profile BYTEA NOT NULL
);

CREATE TABLE sessions (
    id BYTEA PRIMARY KEY,
    operator BYTEA NOT NULL REFERENCES operators,
    started_at BIGINT NOT NULL,
    seen_at BIGINT NOT NULL,
    -- Whom the operator last searched for, which must stay out of addresses.
    searched_person BYTEA
);

CREATE TABLE drafts (
    id TEXT PRIMARY KEY,
    operator BYTEA NOT NULL,
    expires_at BIGINT NOT NULL,
    content BYTEA NOT NULL
);

-- The latest import of the archive of comuni, as JSON.
CREATE TABLE place_imports (
    id BIGINT PRIMARY KEY,
    places TEXT NOT NULL
);
