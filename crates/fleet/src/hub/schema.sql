-- Format version 1, the same in SQLite and PostgreSQL. Times are milliseconds since 1970.
CREATE TABLE fleet_meta (version BIGINT NOT NULL, hub_key TEXT NOT NULL);

-- Every change, in the order of its commit. The tag is random, so that a revision that is used
-- again after a restore can be told from the first.
CREATE TABLE fleet_log (
    revision BIGINT PRIMARY KEY,
    tag BIGINT NOT NULL,
    time BIGINT NOT NULL,
    host TEXT NOT NULL,
    event TEXT NOT NULL,
    detail TEXT NOT NULL
);

-- The feed is this table in order of revision. A revoked host stays in it.
CREATE TABLE fleet_hosts (
    id TEXT PRIMARY KEY,
    revision BIGINT NOT NULL UNIQUE,
    identity TEXT NOT NULL,
    record TEXT NOT NULL
);

-- Whose each address and fingerprint is. A fingerprint is never given up.
-- One that is or was a host's identity is here a second time, after the word "identity".
CREATE TABLE fleet_claims (claim TEXT PRIMARY KEY, host TEXT NOT NULL);

-- The hash is the fingerprint of the token's key. spent_by is empty until the token is used, and
-- then holds the identity of the machine that joined, or the word "voided".
CREATE TABLE fleet_tokens (
    hash TEXT PRIMARY KEY,
    host TEXT NOT NULL,
    trusted BIGINT NOT NULL,
    expires BIGINT NOT NULL,
    spent_by TEXT NOT NULL
);
CREATE INDEX fleet_tokens_by_host ON fleet_tokens (host);

-- Written on every heartbeat, and so kept apart from the feed.
CREATE TABLE fleet_presence (
    host TEXT PRIMARY KEY,
    acknowledged BIGINT NOT NULL,
    seen BIGINT NOT NULL,
    running BIGINT NOT NULL
);
