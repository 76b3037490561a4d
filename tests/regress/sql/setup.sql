-- Helpers for the other files.
\getenv upper THREESIDED_UPPER
CREATE EXTENSION threesided;
LOAD 'threesided';

-- Between 0 and 1, and the same on every server.
CREATE FUNCTION noise(n bigint, salt integer DEFAULT 0) RETURNS float8 LANGUAGE sql IMMUTABLE
RETURN (hashint8extended(n, salt) & 1099511627775) / 1099511627776.0::float8;

-- A node and those below it, from the top down. The fallback of a changeover is left out.
CREATE FUNCTION outline(node jsonb) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN concat_ws(' > ',
        concat(node ->> 'Node Type', ' ' || (node ->> 'Index Name'), CASE WHEN node ? 'Filter' THEN ' with filter' END),
        (SELECT string_agg(outline(child), ' > ' ORDER BY place)
         FROM jsonb_array_elements(node -> 'Plans') WITH ORDINALITY AS children (child, place)
         WHERE node ->> 'Custom Plan Provider' IS DISTINCT FROM 'threesided changeover'
            OR place < jsonb_array_length(node -> 'Plans')));
END
$$;

CREATE FUNCTION outline(query text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON, COSTS OFF) ' || query INTO plan;
    RETURN outline(plan -> 0 -> 'Plan');
END
$$;

CREATE FUNCTION answer(query text, ordered boolean) RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    found record;
    rows text[] := '{}';
BEGIN
    FOR found IN EXECUTE query LOOP
        rows := rows || found::text;
    END LOOP;
    RETURN CASE WHEN ordered THEN rows ELSE ARRAY(SELECT unnest(rows) ORDER BY 1) END;
END
$$;

CREATE FUNCTION answer_without_index(query text, ordered boolean) RETURNS text[] LANGUAGE sql
SET enable_seqscan = on SET enable_indexscan = off SET enable_indexonlyscan = off SET enable_bitmapscan = off
SET threesided.enable_planner_hook = off
RETURN answer(query, ordered);

-- The row count and the plan, or an error if the rows are not a sequential scan's.
CREATE FUNCTION verify(query text, ordered boolean DEFAULT NULL) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    in_order constant boolean := coalesce(ordered, query LIKE '%ORDER BY%');
    rows constant text[] := answer(query, in_order);
BEGIN
    IF rows <> answer_without_index(query, in_order) THEN
        RAISE 'wrong answer to: %', query;
    END IF;
    RETURN format('%s rows: %s', cardinality(rows), outline(query));
END
$$;

CREATE FUNCTION estimated_rows(query text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (FORMAT JSON) ' || query INTO plan;
    RETURN plan -> 0 -> 'Plan' ->> 'Plan Rows';
END
$$;

-- The greatest value that any node reports when the query is run.
CREATE FUNCTION measured(query text, label text) RETURNS float8 LANGUAGE plpgsql AS $$
DECLARE
    plan jsonb;
BEGIN
    EXECUTE 'EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ' || query INTO plan;
    RETURN (SELECT max((node -> label)::float8) FROM jsonb_path_query(plan, 'strict $[0].Plan.**') AS node);
END
$$;

-- A statistics target that samples every row makes the plans repeatable.
CREATE TABLE readings (id bigint PRIMARY KEY, time timestamptz, score float8, grade integer);
ALTER TABLE readings ALTER score SET STATISTICS 400;
INSERT INTO readings
SELECT i, timestamptz '2024-01-01 00:00+00' + i * interval '1 minute',
       CASE WHEN i % 997 <> 0 THEN noise(i) END, floor(noise(i, 1) * 5)
FROM generate_series(1, 100000) AS i;
CREATE INDEX readings_score ON readings USING threesided (time, score) WITH (upper = :upper);
CREATE INDEX readings_grade ON readings USING threesided (time, grade) WITH (upper = :upper);
VACUUM ANALYZE readings;
