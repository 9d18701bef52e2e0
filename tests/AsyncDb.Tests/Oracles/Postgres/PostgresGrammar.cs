namespace AsyncDb.Tests.Oracles;

/// <summary>
/// Statements whose meaning hangs on the types of arguments and columns, and on settings. Two schemas have the same tables, with
/// columns of other types.
/// </summary>
internal static class PostgresGrammar
{
    // Each column, with the family of its types and arguments.
    private static readonly (string Column, string Family)[] Columns = [("n", "number"), ("m", "moment"), ("w", "word"), ("l", "list")];

    private static readonly string[] Tables = ["one.t", "one.u", "two.t", "two.u"];

    public static Grammar Create(Random random) =>
        new(random, Writes().Concat(Reads()).Concat(Commands()).ToDictionary(), PostgresValues.All, repeatPercent: 80);

    public static string[] Schema(Random random)
    {
        var types = Commands();
        string Table(string name) =>
            $"create table {name}(k integer primary key, {string.Join(", ", Columns.Select(
                column => $"{column.Column} {random.Pick(types[$"{column.Family}_type"])}"))})";

        return
        [
            "create schema one", "create schema two", "create type colour as enum ('red', 'blue')",
            "create domain label as text check (value <> 'blue')",
            .. Tables.Select(Table),
            .. Tables.Select(table => $"insert into {table}(k, n, m) values (1, '1', '2024-01-02'), (2, '20', null), (3, null, '2020-06-07')"),
            "create table log(k integer primary key, calls integer)",
            "create table late(k integer primary key, parent integer references log deferrable initially deferred)",
            """
            create function note(key numeric) returns integer language sql as
              'insert into public.log values (key, 1) on conflict (k) do update set calls = log.calls + 1 returning calls'
            """,
            "create procedure in_parts(key numeric) language plpgsql as 'begin perform public.note(key); commit; perform 1 / (key % 2); end'",
        ];
    }

    // Rows are always reached through their key, so that which of them fails first does not depend on where they lie.
    private static Dictionary<string, string[]> Writes() => new()
    {
        ["write"] =
        [
            .. ForEachColumn((c, value) => $"insert into <table>(k, {c}) values (<key>, {value}) on conflict (k) do update set {c} = excluded.{c} <returning>"),
            "insert into <table>(k, n, m) values (<key>, <number>, <moment>), (<key>, <number>, <moment_literal>) <returning>",
            "update <table> set <assignment> where k = <key> <returning>", "update <table> set <assignment> where k = <key>",
            "update <table> set <assignment> where k > 0 and <condition> <returning>",
            "delete from <table> where k > 2 and <condition> <returning>",
            "with gone as (delete from <table> where k = <key> returning *) select * from gone",
            "select note(<key>) as calls", "insert into late values (<key>, <key>) on conflict (k) do update set parent = excluded.parent",
        ],
        ["idempotent_write"] = ForEachColumn((c, value) => $"update <table> set {c} = {value} where k = <key>"),
        ["plain_write"] =
        [
            .. ForEachColumn((c, value) => $"insert into <table>(k, {c}) values (<key>, {value})"),
            .. ForEachColumn((c, value) => $"update <table> set {c} = {value} where k = <key> returning *"),
            .. ForEachColumn((c, value) => $"update <table> set {c} = {value} where k = <key>"),
            .. ForEachColumn((c, value) => $"delete from <table> where k = <key> and {c} = {value}"),
            "insert into <table> values (<key>, <number>)", "delete from <table> where k = <key>",
        ],
        ["slow_write"] = ["update <table> set n = <number> where k = <key> returning (select 1 from <sleep>) as slept", "select note(<key>) from <sleep>"],
        ["assignment"] =
        [
            .. ForEachColumn((c, value) => $"{c} = {value}"),
            .. ForEachColumn((c, value) => $"{c} = coalesce({value}, {c})"),
            .. ForEachColumn((c, value) => $"{c} = case when k = <key> then {value} else {c} end"),
            "n = n + <number>", "n = greatest(n, <number>)", "m = <moment_literal>", "w = <moment_literal>::text", "l = l[1:2] || <list>",
        ],
        ["condition"] =
        [
            .. ForEachColumn((c, value) => $"{c} <comparison> {value}"),
            .. ForEachColumn((c, value) => $"{c} <membership> ({value})"),
            "k = any(<list>)", "n <> all(<list>)", "w = any(<list>)", "l && <list>", "m < <moment_literal>", "<open> is null", "n = null",
        ],
        ["comparison"] = ["=", "<>", "<", "is distinct from"],
        ["membership"] = ["in", "not in"],
        ["returning"] = ["", "returning *", "returning k, <expression> as e"],
        ["table"] = ["t", "t", "u", "one.t"],
    };

    private static Dictionary<string, string[]> Reads() => new()
    {
        ["read"] =
        [
            "select * from <table> where k = <key>", "select k, n, m from <table> where k = 1",
            "select * from <table> where k > 0 and <condition> order by k",
            "select k, <expression> as e from <table> where k > 0 order by k", "select <constant> as c",
        ],
        ["plain_read"] =
        [
            "select * from <table> where k = <key>", "select k from <table> where k = <key> for update",
            .. ForEachColumn((c, value) => $"select k, {c} from <table> where k > 0 and {c} <comparison> {value} order by k"),
        ],
        ["expression"] =
        [
            .. ForEachColumn((c, _) => $"{c}::text"),
            .. ForEachColumn((c, value) => $"coalesce({value}, {c})"),
            "n + <number>", "array[w]::text", "m::timestamptz", "60 / (k - 4)", "<constant>",
        ],
        ["constant"] =
        [
            "<open>", "<open>::text", "to_jsonb(<open>)", "pg_typeof(<open>)::text", "<moment>::timestamptz", "<number>::numeric",
            "<moment_literal>", "<moment_literal>::text", "interval '-1 2:03:04'", "'t'::regclass = 'one.t'::regclass",
            "timestamptz 'now' = now()", "current_setting('TimeZone')",
        ],
        ["moment_literal"] = ["timestamptz '2022-07-08 09:10'", "date '05/06/2021'", "timestamp '2022-07-08 09:10'"],
        ["slow_read"] = ["select count(*) as c from <table>, <sleep>"],
        ["long_read"] = ["select generate_series(1, 20000) as n"],
        ["sleep"] = ["pg_sleep(0.001)", "pg_sleep(0.01)"],
    };

    private static Dictionary<string, string[]> Commands() => new()
    {
        ["command"] =
        [
            "set <setting>", "set <setting>", "set local <setting>", "reset all", "<alter>",
            "select set_config('TimeZone', '<zone>', <boolean>)", "select set_config('search_path', '<path>', <boolean>)",
            "do 'begin perform note(<digit>); set <plain_setting>; end'",
            "create temp table if not exists u(k integer primary key, n <number_type>, m <moment_type>, w <word_type>, l <list_type>)",
            "drop table if exists pg_temp.u",
        ],
        ["lone_command"] = ["vacuum <table>", "call in_parts(<key>)", "discard all", "deallocate all", "reindex table concurrently one.t"],
        ["inner_command"] = ["savepoint s", "savepoint s", "release s", "rollback to s", "rollback to s", "set local <setting>", "set constraints all immediate"],
        ["begin"] = ["begin", "begin isolation level repeatable read"],
        ["outside"] = ["<alter>"],
        ["alter"] =
        [
            .. Columns.Select(column => $"alter table <schema>.<name> alter {column.Column} type <{column.Family}_type> using null"),
            .. ForEachColumn((c, _) => $"alter table <schema>.<name> alter {c} type text"),
            "alter table <schema>.<name> alter n type <number_type> using k * 1001.125",
            "alter table <schema>.<name> add if not exists more integer default 1", "alter table <schema>.<name> drop if exists more",
        ],
        ["setting"] = ["time zone '<zone>'", "search_path = <path>", "<plain_setting>", "<plain_setting>"],
        ["plain_setting"] =
        [
            "DateStyle = iso, <order>", "DateStyle = sql, <order>", "DateStyle = german", "IntervalStyle = sql_standard", "IntervalStyle = iso_8601",
            "extra_float_digits = -3", "bytea_output = escape", "transform_null_equals = <boolean>",
        ],
        ["zone"] = ["UTC", "Asia/Tokyo", "America/St_Johns"],
        ["path"] = ["one, public", "two, public"],
        ["order"] = ["dmy", "mdy"],
        ["boolean"] = ["true", "false"],
        ["digit"] = ["1", "2", "3"],
        ["schema"] = ["one", "one", "two"],
        ["name"] = ["t", "t", "u"],
        ["number_type"] = ["integer", "bigint", "numeric", "numeric(12, 2)", "real", "double precision", "text"],
        ["moment_type"] = ["date", "timestamp", "timestamptz", "timestamptz(0)", "text"],
        ["word_type"] = ["text", "text", "varchar(4)", "char(5)", "jsonb", "uuid", "boolean", "bytea", "public.colour", "public.label"],
        ["list_type"] = ["integer[]", "bigint[]", "numeric[]", "text[]", "text[]", "varchar[]"],
    };

    private static string[] ForEachColumn(Func<string, string, string> alternative) =>
        [.. Columns.Select(column => alternative(column.Column, $"<{column.Family}>"))];
}
