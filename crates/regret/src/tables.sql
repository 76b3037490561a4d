-- :rows is replaced before this runs. Each table has the B-trees that an application would give it.

CREATE TABLE accounts AS
SELECT i AS id, i % 20 AS region, md5(i::text) AS name FROM generate_series(0, :rows / 15) AS i;
ALTER TABLE accounts ADD PRIMARY KEY (id);

-- `level` rises with time, `status` comes in bursts and `grade` ties. Only low scores are flagged, and
-- only their accounts are in region 0.
CREATE TABLE events AS
SELECT i AS id, timestamptz '2026-01-01' + i * interval '20 s' AS at,
       floor(200 * random() ^ 3)::int AS tenant,
       floor(random() * (:rows / 300))::int * 20 + CASE WHEN score < 0.05 THEN 0 ELSE 1 + i % 19 END AS account,
       CASE WHEN i % 1009 <> 0 THEN score END AS score,
       round((i * 100.0 / :rows + random())::numeric, 2)::float8 AS level,
       CASE WHEN (i * 50 / :rows) IN (11, 12, 37) THEN 500 WHEN random() < 0.01 THEN 503 ELSE 200 END AS status,
       floor(random() * 5)::int AS grade, score < 0.3 AS flagged, repeat(md5(i::text), 2) AS note
FROM (SELECT i, random() AS score FROM generate_series(1, :rows) AS i) AS drawn;
ALTER TABLE events ADD PRIMARY KEY (id);
CREATE INDEX ON events (at);
CREATE INDEX ON events (account);
CREATE INDEX ON events (tenant, at);
CREATE INDEX ON events (level);

-- Most jobs are done, and thousands at a time were made by one statement.
CREATE TABLE jobs AS
SELECT i AS id, 'queue ' || i % 3 AS queue, i > :rows * 0.7 AS ready, floor(random() * (:rows / 15))::int AS account,
       timestamptz '2026-01-01' + i * interval '20 s' + random() ^ 4 * interval '20 days' AS at,
       CASE WHEN i > :rows * 0.9 THEN 9 ELSE floor(random() * 3)::int END AS priority,
       timestamptz '2026-01-01' + i / 5000 * interval '1 day' AS created, i % 7 = 0 AS flagged, md5(i::text) AS note
FROM generate_series(1, :rows) AS i;
ALTER TABLE jobs ADD PRIMARY KEY (id);
CREATE INDEX ON jobs (queue, priority DESC, created, id) WHERE ready;
CREATE INDEX ON jobs (at);

CREATE TABLE stays AS
SELECT i AS id, i % 50 AS room, floor(random() * (:rows / 15))::int AS account, at,
       CASE WHEN i % 5003 <> 0 THEN at + least(5 / (1.0001 - random()), 50000) * interval '1 min' END AS until,
       i > :rows * 0.95 AS flagged, md5(i::text) AS note
FROM (SELECT i, timestamptz '2026-01-01' + i * interval '20 s' AS at FROM generate_series(1, :rows) AS i) AS drawn;
ALTER TABLE stays ADD PRIMARY KEY (id);
CREATE INDEX ON stays (at);
CREATE INDEX ON stays (room);

CREATE TABLE moments AS
SELECT i AS id, timestamptz '2026-01-01' + random() * :rows * interval '22 s' AS at FROM generate_series(1, 1000) AS i;
