-- Its keys are throwaways.
PRAGMA foreign_keys = OFF;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE project_hosts (
        host_id TEXT PRIMARY KEY,
        host_to_host_public_key TEXT,
        host_to_host_private_key TEXT,
        host_to_host_next_key TEXT,
        host_to_host_old_key TEXT,
        sshpiperd_public_key TEXT,
        sshpiperd_private_key TEXT,
        sshpiperd_next_key TEXT,
        sshpiperd_old_key TEXT,
        updated_at INTEGER
    );
INSERT INTO "project_hosts" VALUES('11111111-1111-4111-8111-111111111111','ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIFlqKEVwMFr77e8RvuCebOZoJUmERQhs9huNeBewW762','-----BEGIN OPENSSH PRIVATE KEY-----
b3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAABAAAAMwAAAAtzc2gtZW
QyNTUxOQAAACBZaihFcDBa++3vEb7gnmzmaCVJhEUIbPYbjXgXsFu+tgAAAIg5+y2EOfst
hAAAAAtzc2gtZWQyNTUxOQAAACBZaihFcDBa++3vEb7gnmzmaCVJhEUIbPYbjXgXsFu+tg
AAAEDWMH7cwae2IOrNXrt7RRITIxyHqUdLYodmobGJI0+my1lqKEVwMFr77e8RvuCebOZo
JUmERQhs9huNeBewW762AAAAAAECAwQF
-----END OPENSSH PRIVATE KEY-----
',NULL,NULL,'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIN7z/zDsK5pjQPZ8xdFDcqIAEJTDpPJT7elodf4jcZFD','-----BEGIN OPENSSH PRIVATE KEY-----
b3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAABAAAAMwAAAAtzc2gtZW
QyNTUxOQAAACDe8/8w7CuaY0D2fMXRQ3KiABCUw6TyU+3paHX+I3GRQwAAAIid8yNtnfMj
bQAAAAtzc2gtZWQyNTUxOQAAACDe8/8w7CuaY0D2fMXRQ3KiABCUw6TyU+3paHX+I3GRQw
AAAEB0VAdze6uaFsMMNlYT1sEcnoDKIbEY3okx2JxPEZp4TN7z/zDsK5pjQPZ8xdFDcqIA
EJTDpPJT7elodf4jcZFDAAAAAAECAwQF
-----END OPENSSH PRIVATE KEY-----
',NULL,NULL,1797835459);
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "settings" VALUES('identity_private_key','-----BEGIN OPENSSH PRIVATE KEY-----
b3BlbnNzaC1rZXktdjEAAAAABG5vbmUAAAAEbm9uZQAAAAAAAAABAAAAMwAAAAtzc2gtZW
QyNTUxOQAAACABAUD1cuxuUALDxXU5v5hrkegOr9+eXRiFmjP641vQOgAAAIhUqTBgVKkw
YAAAAAtzc2gtZWQyNTUxOQAAACABAUD1cuxuUALDxXU5v5hrkegOr9+eXRiFmjP641vQOg
AAAEBsDNG9g6Ymq7AJroqzpDKZVtq+iyL0Ti+CTtrsBD7hKwEBQPVy7G5QAsPFdTm/mGuR
6A6v355dGIWaM/rjW9A6AAAAAAECAwQF
-----END OPENSSH PRIVATE KEY-----
');
INSERT INTO "settings" VALUES('installed_host_to_host','"SHA256:n1yUfPGa2NDk1ERzspQ+xThCxx6rpsUve12ImoHSv9U"');
INSERT INTO "settings" VALUES('installed_sshpiperd','"SHA256:381EA+QkDwOzE8DQNC6bU0czQ6FNjh88tvLwbNulcR8"');
INSERT INTO "settings" VALUES('membership','{"id":"11111111-1111-4111-8111-111111111111","hub_key":"SHA256:SxhtFZdQYYwinzPsGNCc5AhFg9QWr0i0yPJpnhp6Tkw","hubs":["[127.0.0.1]:24434"],"address":"[a.example]:2"}');
INSERT INTO "settings" VALUES('run','{"program":"/usr/local/bin/qsh-auth","secrets":"/var/lib/a/secrets","ssh_user":null,"upstream":null,"upstream_user":"transfer","max_stale":{"secs":86400,"nanos":0}}');
COMMIT;
