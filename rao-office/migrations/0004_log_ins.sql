-- How the session began. Null, for one from before, is a password.
ALTER TABLE sessions ADD COLUMN method TEXT;

-- What a browser has begun with a provider: a log-in, or the setting up of an account.
CREATE TABLE login_steps (
    id BYTEA PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    content BYTEA NOT NULL
);

-- An access token, which is revoked once no session has its id.
CREATE TABLE login_grants (
    id BYTEA PRIMARY KEY,
    next_try_at BIGINT NOT NULL,
    content BYTEA NOT NULL
);

-- One row: the office's private keys in the SPID/CIE federation.
CREATE TABLE federation_keys (
    id BIGINT PRIMARY KEY,
    revision BIGINT NOT NULL,
    content BYTEA NOT NULL
);
