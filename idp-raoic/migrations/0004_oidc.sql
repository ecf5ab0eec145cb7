-- The keys that sign ID tokens. There is one row.
CREATE TABLE signing_keys (
    id BIGINT PRIMARY KEY,
    content BYTEA NOT NULL
);

-- What the userinfo endpoint answers for each access token. `id` and `code` are keyed hashes.
CREATE TABLE access_tokens (
    id BYTEA PRIMARY KEY,
    code BYTEA NOT NULL UNIQUE,
    person BYTEA NOT NULL,
    expires_at BIGINT NOT NULL,
    content BYTEA NOT NULL
);
