-- Moving extremes. The planner puts this aggregate in the place of min or max over a moving frame.
-- Its second argument is the aggregate that it stands for.
CREATE FUNCTION threesided_extreme_add(pg_catalog.internal, pg_catalog.anyelement, pg_catalog.regprocedure)
    RETURNS pg_catalog.internal LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
CREATE FUNCTION threesided_extreme_remove(pg_catalog.internal, pg_catalog.anyelement, pg_catalog.regprocedure)
    RETURNS pg_catalog.internal LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';
CREATE FUNCTION threesided_extreme_result(pg_catalog.internal, pg_catalog.anyelement, pg_catalog.regprocedure)
    RETURNS pg_catalog.anyelement LANGUAGE c IMMUTABLE PARALLEL SAFE AS 'MODULE_PATHNAME';

CREATE AGGREGATE threesided_extreme(pg_catalog.anyelement, pg_catalog.regprocedure) (
    STYPE = pg_catalog.internal, SFUNC = threesided_extreme_add,
    FINALFUNC = threesided_extreme_result, FINALFUNC_EXTRA,
    MSTYPE = pg_catalog.internal, MSFUNC = threesided_extreme_add, MINVFUNC = threesided_extreme_remove,
    MFINALFUNC = threesided_extreme_result, MFINALFUNC_EXTRA,
    PARALLEL = SAFE);
COMMENT ON AGGREGATE threesided_extreme(pg_catalog.anyelement, pg_catalog.regprocedure)
    IS 'min or max over a moving window frame';

CREATE FUNCTION threesided_info(index pg_catalog.regclass)
    RETURNS TABLE (
        relation pg_catalog.regclass, format_version pg_catalog.int4, covers pg_catalog.text,
        rank_columns pg_catalog.int4, sides pg_catalog.int4, slabs pg_catalog.bool, upper pg_catalog.text,
        reindex_due pg_catalog.bool, reindex_reason pg_catalog.text)
    LANGUAGE c STRICT PARALLEL RESTRICTED ROWS 1 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_info(pg_catalog.regclass)
    IS 'the options and the format that a threesided index was built with, and whether a REINDEX is due';

-- It plans in a subtransaction, which a parallel query cannot start.
CREATE FUNCTION threesided_advise(query pg_catalog.text)
    RETURNS TABLE (
        relation pg_catalog.regclass, definition pg_catalog.text, reason pg_catalog.text,
        cost_before pg_catalog.float8, cost_after pg_catalog.float8, estimated_size pg_catalog.int8,
        keys pg_catalog.text, included pg_catalog.text[], options pg_catalog.text[], predicate pg_catalog.text)
    LANGUAGE c STRICT PARALLEL UNSAFE ROWS 2 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION threesided_advise(pg_catalog.text)
    IS 'the threesided index that would make a statement faster; the statement is planned and never run';
