//! Nobody gains rights through the extension, or learns of hidden rows from a plan.

use anyhow::Result;
use threesided_harness::{Installation, Server};

use crate::start;

#[test]
fn the_scripts_run_nothing_that_a_user_has_made() -> Result<()> {
    let mut server = Server::init(Installation::current()?, &["fsync = off"])?;
    server.start()?;
    let mut session = server.connect()?;
    let trap = |name: &str, arguments: &str, result: &str| {
        format!(
            "CREATE FUNCTION public.{name}({arguments}) RETURNS {result} LANGUAGE plpgsql AS $$BEGIN RAISE 'trapped in {name}'; END$$;"
        )
    };
    session.run(
        &[
            trap("format", "text, regtype, regtype", "text"),
            trap("format", "text, text", "text"),
            trap("format", "text, text, text", "text"),
            trap("format", "text, text, regtype, text, text", "text"),
            trap("replace", "name, text, text", "text"),
            trap("array_remove", "regtype[], regtype", "regtype[]"),
            trap("threesided_check", "text", "void"),
            trap("threesided_stats", "text", "void"),
            trap("threesided_skyline", "text", "void"),
            trap("threesided_visible", "text", "void"),
        ]
        .concat(),
    )?;
    session
        .run("CREATE EXTENSION threesided VERSION '0.1.0'; ALTER EXTENSION threesided UPDATE")?;
    assert!(session.error("SELECT format('%s', text 'a')")?.message().contains("trapped"));
    Ok(())
}

#[test]
fn matching_a_childs_index_runs_its_expressions_as_their_owner() -> Result<()> {
    let (server, mut session) = start(&[], 0)?;
    session.run(
        "CREATE ROLE owner; GRANT CREATE ON SCHEMA public TO owner; SET ROLE owner;
         CREATE FUNCTION one() RETURNS integer LANGUAGE plpgsql IMMUTABLE AS $$BEGIN ASSERT current_user = 'owner'; RETURN 1; END$$;
         CREATE TABLE parent (x integer, y integer); CREATE TABLE child () INHERITS (parent);
         CREATE INDEX parent_index ON parent USING threesided (x, (y + one())); CREATE INDEX ON child USING threesided (x, (y + one()))",
    )?;
    // A connection keeps an expression once it has folded it.
    server.connect()?.run("SELECT threesided_check('parent_index')")?;
    assert_eq!(server.connect()?.rows("SELECT FROM threesided_stats('parent_index')")?.len(), 2);
    Ok(())
}

#[test]
fn a_plan_depends_only_on_rows_that_the_role_can_read() -> Result<()> {
    let (_server, mut session) = start(&[], 0)?;
    session.run(
        "CREATE ROLE reader; CREATE SCHEMA closed; CREATE TABLE closed.pay (id integer, salary integer, who name) PARTITION BY RANGE (id);
         CREATE TABLE closed.pay_all PARTITION OF closed.pay DEFAULT;
         INSERT INTO closed.pay SELECT i, 30000 + i * 7919 % 90001, 'other' FROM generate_series(1, 20000) AS i;
         CREATE INDEX ON closed.pay USING threesided (id, salary); ANALYZE closed.pay;
         CREATE VIEW own_pay WITH (security_barrier) AS SELECT * FROM closed.pay WHERE who = current_user;
         GRANT SELECT ON own_pay TO reader; SET cpu_index_tuple_cost = 1000",
    )?;
    let query = "SELECT * FROM own_pay WHERE id = 4242 AND salary <= 70000";
    let plans = [
        format!("EXPLAIN {query}"),
        "EXPLAIN EXECUTE cached".into(),
        "EXPLAIN SELECT * FROM own_pay JOIN t ON own_pay.id <= x AND salary >= x".into(),
    ];
    for (rights, may_read) in [
        ("", false),
        ("GRANT SELECT ON closed.pay TO reader", false),
        ("GRANT SELECT ON closed.pay TO reader; GRANT USAGE ON SCHEMA closed TO reader", true),
        (
            "GRANT SELECT ON closed.pay TO reader; GRANT USAGE ON SCHEMA closed TO reader; ALTER TABLE closed.pay ENABLE ROW LEVEL SECURITY",
            false,
        ),
    ] {
        // The statistics stay as they are, so only the index knows which of the two salaries it is.
        let mut shown = Vec::new();
        for salary in [40_000, 90_000] {
            session.run(&format!("UPDATE closed.pay SET salary = {salary} WHERE id = 4242"))?;
            session.run("VACUUM FULL closed.pay_all")?;
            session.run(&format!("BEGIN; {rights}; GRANT SELECT ON t TO reader"))?;
            session.run(&format!(
                "PREPARE cached AS {query}; EXECUTE cached; SET LOCAL ROLE reader"
            ))?;
            shown.push(session.each_rows(&plans)?);
            session.run("ROLLBACK; DEALLOCATE cached")?;
        }
        assert_eq!(shown[0] != shown[1], may_read, "{rights}: {shown:#?}");
    }
    Ok(())
}
