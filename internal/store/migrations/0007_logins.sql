-- The console's sessions, each under the digest of its token: a Login.
CREATE TABLE logins (
    digest  {{name}} PRIMARY KEY,
    expires BIGINT NOT NULL,
    record  TEXT NOT NULL
) {{clustered}};
