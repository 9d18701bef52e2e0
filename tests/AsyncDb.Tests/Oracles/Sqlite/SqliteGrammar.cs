namespace AsyncDb.Tests.Oracles;

/// <summary>Statements from all over SQLite. Each gives the same result whenever it meets the same data.</summary>
internal static class SqliteGrammar
{
    private static readonly object[] Numbers = [.. Enumerable.Range(0, 12).Cast<object>()];

    // No key may be the greatest integer, after which SQLite picks row ids at random.
    private static readonly Dictionary<string, object[]> Values = new()
    {
        ["number"] = Numbers,
        ["key"] = [.. Numbers, .. Numbers, null, null, null, "4", "four", 2.5],
        ["any"] = [.. Numbers, null, null, 1.5, 3.0, long.MinValue, true, "", "5", "red", "Red fox", "é😀", """{"x":1}""", "[1,2]", "ab"u8.ToArray()],
        ["search"] = ["red", "fox OR 5", "r*", "a:4", "NOT", "\"open"],
    };

    /// <param name="readsCounters">Whether to read the session's state that a stopped request leaves undefined.</param>
    public static Grammar Create(Random random, bool readsCounters)
    {
        var rules = Writes().Concat(Reads()).Concat(Commands()).ToDictionary();
        rules["table"] = [.. SqliteSchema.Tables, .. SqliteSchema.Others, "words", "boxes", "parent", "late"];
        rules["main_table"] = SqliteSchema.Tables;
        rules["counter"] = readsCounters ? ["last_insert_rowid()", "changes()", "total_changes()", "tick()"] : ["1"];
        rules["deferral"] = readsCounters
            ? ["pragma defer_foreign_keys = on", "pragma defer_foreign_keys", "select * from pragma_defer_foreign_keys"]
            : ["pragma foreign_keys"];
        return new(random, rules, Values, repeatPercent: 40);
    }

    private static Dictionary<string, string[]> Writes() => new()
    {
        ["write"] =
        [
            "<insert> <returning>", "<insert>", "<insert>", "<insert> <upsert> <returning>",
            "<update> <returning>", "<update>", "delete from <table> where <condition> <returning>",
            "insert <conflict> into <table>(k, a, b) select k + <number>, <expression>, b from <table> order by k, a, b limit 3",
            "with c(n) as (values (<number>), (<key>)) insert <conflict> into <table>(k, a, b) select n, n, <value> from c",
            "<rare_write>",
        ],
        ["rare_write"] =
        [
            "delete from <table>", "delete from log", "insert into log(what) values (<counter>)", "insert into plain values (1, 2)",
            "update <conflict> <table> as t set a = o.n from (select max(a) as n from <table>) as o where t.k > <number>",
            "insert into words(words) values ('optimize')", "delete from words where words match <search>",
        ],
        ["idempotent_write"] = ["update <table> set b = <any> where k = <number>", "delete from <table> where k = <number>"],
        ["slow_write"] =
        [
            "insert <conflict> into <table>(k, a, b) values <row>, (<key>, <slow> % 5, <value>)",
            "update <conflict> <table> set a = iif(k > <number>, <slow> % 5, 1)",
        ],
        ["insert"] = ["insert <conflict> into <table>(k, a, b) values <rows>", "insert <conflict> into <table>(a, b) values (<value>, <value>)"],
        ["update"] = ["update <conflict> <table> set <assignment> where <condition>"],
        ["conflict"] = ["", "", "", "", "or abort", "or fail", "or ignore", "or replace", "or replace", "or rollback"],
        ["upsert"] = ["on conflict do nothing", "on conflict do update set <assignment>", "on conflict(k) do update set a = excluded.b where b > 2"],
        ["returning"] = ["", "returning *", "returning k, <expression> as e"],
        ["rows"] = ["<row>", "<row>", "<row>, <row>", "<row>, <row>, <row>"],
        ["row"] = ["(<key>, <value>, <value>)", "(<number>, <number>, <number>)", "(null, <number>, <any>)"],
        ["value"] = ["<number>", "<number>", "<any>", "<any>", "<counter>", "json_object('x', <number>)", "(select count(*) from <table>)"],
        ["assignment"] = ["a = <expression>", "a = <expression>", "b = <expression>", "k = k + 1", "k = <key>", "(a, b) = (b, a)"],
        ["expression"] =
        [
            "<value>", "a + 1", "a * 1.5", "a / 2.0", "b", "substr(a || b, 1, 8)", "nullif(a, <number>)", "iif(k > <number>, <any>, a)",
            "json_set(b, '$.x', k) ->> 'x'", "iif(k > <number>, <error>, k)",
        ],
        ["error"] = ["abs(-9223372036854775807 - 1 + k - k)", "json('{' || k)", "zeroblob(2000000000 + k)"],
        ["condition"] = ["k = <key>", "k >= <number>", "k % 2 = <number> % 2", "a < <any>", "true", "k in (select a from <table>)"],
    };

    private static Dictionary<string, string[]> Reads() => new()
    {
        ["read"] =
        [
            "select * from <table> where <condition> order by k, a, b",
            "select k, <expression> as e from <table> order by k, a, b",
            "select count(*) as n, sum(a) as s, json_group_array(quote(b)) as j from <table>",
            "select k, rank() over (order by a) as r from <table> order by 1, 2",
            "select x.k, y.b from <table> as x left join <table> as y on y.k = x.a order by 1, 2 limit 20",
            "select rowid, highlight(words, 2, '[', ']') as h from words where words match <search> order by rank, rowid",
            "select k from boxes where a <= <number> and b >= <number> order by k",
            "select j.value from <table> as t, json_each(t.b) as j order by 1",
            "select <counter> as c, <value> as v",
        ],
        ["slow_read"] = ["select <slow> as n, count(*) as c from <table>"],
        ["long_read"] = ["with recursive c(n) as (select 1 union all select n + 1 from c limit 50000) select n from c"],

        // From well within the time that a batch stays open to beyond it.
        ["slow"] = ["(with recursive c(n) as (select 1 union all select n + 1 from c limit <turns>) select count(*) from c)"],
        ["turns"] = ["3001", "12002", "50003"],
    };

    private static Dictionary<string, string[]> Commands() => new()
    {
        ["command"] =
        [
            "<create_table>", "<create_trigger>", "<create_trigger>", "drop trigger if exists <trigger>", "drop trigger if exists <trigger>",
            "create temp table if not exists scratch(k integer primary key, a, b unique)",
            "create temp trigger if not exists copying after delete on <main_table> begin replace into scratch(k) values (old.k); end",
            "drop trigger if exists copying", "alter table <new_table> add column more default 1",
            "create unique index if not exists chosen on <main_table>(a) where k > 5", "pragma user_version = <digit>",
        ],

        // Microsoft.Data.Sqlite keeps trying a drop that an R*Tree in the same transaction locks out.
        ["lone_command"] =
        [
            "drop table if exists <new_table>", "drop table if exists scratch", "drop index if exists chosen", "vacuum", "reindex",
            "pragma foreign_keys = on", "pragma foreign_keys = on", "pragma foreign_keys = off", "pragma recursive_triggers", "<deferral>",
        ],
        ["inner_command"] = ["savepoint s", "savepoint s", "release s", "rollback to s", "pragma defer_foreign_keys = on", "pragma foreign_keys = off"],
        ["begin"] = ["begin immediate", "begin exclusive"],
        ["outside"] = ["<insert>", "<update>", "delete from parent where <condition>", "<create_table>", "<create_trigger>"],
        ["create_table"] = ["create table if not exists <new_table>(k <key_type>, a <type> <constraint>, b <type> <constraint>) <options>"],
        ["new_table"] = ["extra", "spare"],
        ["key_type"] = ["integer primary key", "int primary key on conflict <resolution>"],
        ["type"] = ["integer", "real", "text", "any"],
        ["constraint"] = ["", "unique on conflict <resolution>", "not null on conflict <resolution> default 1", "references parent <reference>"],
        ["reference"] = ["", "on delete set null", "on delete restrict", "on update cascade deferrable initially deferred"],
        ["resolution"] = ["abort", "fail", "ignore", "replace", "rollback"],
        ["options"] = ["", "strict", "without rowid", "strict, without rowid"],
        ["create_trigger"] = ["create trigger if not exists <trigger> <moment> on <main_table> begin <action>; <action>; end"],
        ["trigger"] = ["one", "two", "three"],
        ["moment"] = ["before insert", "after insert", "after update"],
        ["action"] =
        [
            "insert into log(what) values (<counter>)", "insert <conflict> into <main_table>(k, a, b) values (new.k, new.a, new.b)",
            "insert into words values (new.k, new.a, new.b)", "replace into boxes values (new.k, 0, 1)", "delete from <main_table> where k = new.a",
            "select raise(fail, 'no') where new.k = <digit>", "select raise(abort, 'no') where new.k = <digit>", "select <slow> where new.k = <digit>",
        ],
        ["digit"] = ["1", "2", "3", "5", "8"],
    };
}
