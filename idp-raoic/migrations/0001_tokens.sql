-- One row for each (iss, sub), which outlives the token itself so that its wrong passphrases stay counted.
CREATE TABLE tokens (
    id BYTEA PRIMARY KEY,
    person BYTEA NOT NULL,
    -- 1 on the person's latest token and NULL on the others, which UNIQUE lets repeat.
    is_current BIGINT,
    state TEXT NOT NULL CHECK (state IN ('live', 'replaced', 'dead', 'spent', 'expired')),
    answer BIGINT NOT NULL,
    wrong_attempts BIGINT NOT NULL CHECK (wrong_attempts <= 5),
    expires_at BIGINT NOT NULL,
    -- When the row is next erased or deleted.
    review_at BIGINT NOT NULL,
    redeemed_at BIGINT,
    -- A keyed hash of a browser and its last wrong passphrase, so that a double tap costs one attempt.
    last_wrong_guess BYTEA,
    sealed BYTEA,
    UNIQUE (person, is_current),
    CHECK (state <> 'live' OR is_current IS NOT NULL)
);
CREATE INDEX tokens_by_review ON tokens (review_at);

CREATE TABLE identities (
    person BYTEA PRIMARY KEY
) /* keys only */;

CREATE TABLE phone_codes (
    token BYTEA PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    code BYTEA NOT NULL
);

-- A citizen's way through the pages, found by their cookie and at the end by the hand-over code.
CREATE TABLE journeys (
    id BYTEA PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    code BYTEA UNIQUE,
    code_expires_at BIGINT,
    progress BYTEA NOT NULL
);
