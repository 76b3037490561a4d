-- Intervals on two plain columns, with default settings.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
CREATE TABLE bookings AS
SELECT i AS id, i % 4 AS room, i * 10 AS starts, (i * 10 + least(30 / (1.0001 - noise(i)) ^ 0.8, 1e6))::integer AS ends
FROM generate_series(1, 100000) AS i;
CREATE INDEX bookings_span ON bookings USING threesided (starts, ends) WITH (upper = :upper);
CREATE TABLE moments AS SELECT i * 9973 AS at FROM generate_series(1, 100) AS i;
ALTER TABLE bookings ALTER starts SET STATISTICS 400;
VACUUM ANALYZE bookings, moments;

SELECT verify('SELECT * FROM bookings WHERE 500000 BETWEEN starts AND ends');
SELECT outline('SELECT * FROM bookings WHERE 500000 BETWEEN starts AND ends LIMIT 1');
SELECT verify('SELECT * FROM bookings WHERE starts <= 500300 AND ends >= 500000');
SELECT verify('SELECT * FROM moments JOIN bookings ON at BETWEEN starts AND ends');
SELECT verify('SELECT * FROM moments LEFT JOIN bookings ON starts <= at + 100 AND ends >= at');

-- The estimates are close, where PostgreSQL's own are thousands of times too large.
SELECT estimated_rows('SELECT * FROM bookings WHERE 500000 BETWEEN starts AND ends') BETWEEN 5 AND 30;
SELECT estimated_rows('SELECT * FROM moments JOIN bookings ON at BETWEEN starts AND ends') BETWEEN 500 AND 3000;
SET threesided.enable_planner_hook = off;
SELECT estimated_rows('SELECT * FROM bookings WHERE 500000 BETWEEN starts AND ends') > 20000;
RESET threesided.enable_planner_hook;

SET plan_cache_mode = force_generic_plan;
PREPARE stab (integer) AS SELECT * FROM bookings WHERE $1 BETWEEN starts AND ends;
PREPARE first_stab (integer) AS SELECT * FROM bookings WHERE $1 BETWEEN starts AND ends LIMIT 1;
PREPARE overlap (integer, integer) AS SELECT * FROM bookings WHERE starts <= $2 AND ends >= $1;
SELECT outline('EXECUTE ' || call), cardinality(answer('EXECUTE ' || call, false))
FROM unnest(ARRAY['stab(500000)', 'first_stab(500000)', 'overlap(500000, 500300)']) AS call;
RESET plan_cache_mode;

-- With a group, and with the ends the other way round.
DROP INDEX bookings_span;
CREATE INDEX bookings_room ON bookings USING threesided (room, ends, starts) WITH (upper = :upper);
SELECT verify('SELECT * FROM bookings WHERE room = 2 AND 500000 BETWEEN starts AND ends');
SELECT verify('SELECT * FROM moments JOIN bookings ON room = at % 4 AND at BETWEEN starts AND ends');
