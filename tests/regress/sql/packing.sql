-- The usual values of wide types pack as words do, and still come back as they were written.
\getenv upper THREESIDED_UPPER
\pset format unaligned
\pset tuples_only on
CREATE DOMAIN amount AS numeric(10, 2);
CREATE TABLE bills AS
SELECT timestamptz '2026-01-01' + i * interval '1 s' AS at, (noise(i) * 2000 - 1000)::numeric(10, 2) AS total, (noise(i) * 50)::amount AS tip,
       justify_hours(floor(noise(i) * 300000) * interval '1 s') AS took, md5(i::text)::uuid AS id, noise(i) AS score
FROM generate_series(1, 100000) AS i;
CREATE FUNCTION size_over_btree(columns text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE
    ratio float8;
BEGIN
    EXECUTE format('CREATE INDEX ours ON bills USING threesided (%1$s); CREATE INDEX theirs ON bills (%1$s)', columns);
    ratio := pg_relation_size('ours')::float8 / pg_relation_size('theirs');
    DROP INDEX ours, theirs;
    RETURN ratio;
END
$$;
SELECT columns, size_over_btree(columns) <= most
FROM (VALUES ('at, total', 0.65), ('at, tip', 0.6), ('at, took', 0.6), ('id, score', 1.28)) AS v (columns, most);

-- The type loses its scale, and the index keeps its files.
CREATE INDEX bills_index ON bills USING threesided (took, total) WITH (upper = :upper);
SELECT pg_relation_filenode('bills_index') AS file \gset
ALTER TABLE bills ALTER total TYPE numeric;
INSERT INTO bills (took, total)
SELECT took, total
FROM unnest('{0,0.0,0.00,0.000,1,-1.5,1.50,1.005,10000,100000000.00,0.0001,-0.00001234,1e70,1e300,1e-70,123456789012.34,NaN,Infinity}'::numeric[]) AS total,
     unnest('{0,-1 s,24:00,1 day,-1 day -01:00,1 day -01:00,1 mon,100000000 days}'::interval[]) AS took;
VACUUM ANALYZE bills;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SELECT pg_relation_filenode('bills_index') = :file, threesided_check('bills_index'), verify('SELECT took, total FROM bills WHERE took > $$-2 days$$');

-- An index-only scan of rows that are not all-visible visits each once.
UPDATE bills SET score = 0 WHERE took < '1 hour';
BEGIN;
SELECT pg_stat_get_xact_blocks_fetched('bills'::regclass) AS before \gset
SELECT count(total), pg_stat_get_xact_blocks_fetched('bills'::regclass) - :before < 1.1 * count(total)
FROM bills WHERE took BETWEEN '2 hours' AND '3 hours' AND total < 5000;
COMMIT;
DROP TABLE bills;
