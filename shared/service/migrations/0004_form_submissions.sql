-- A form that a browser sent a moment ago. `reply` is NULL while its handler runs.
CREATE TABLE form_submissions (
    id BYTEA PRIMARY KEY,
    expires_at BIGINT NOT NULL,
    -- Encrypted under the browser's session cookie, which the database does not hold.
    reply BYTEA
);
