namespace AsyncDb.Tests.SqliteOnly;

/// <summary>Random requests that lean on everything that could tell a shared transaction from separate ones.</summary>
internal static class RandomQueue
{
    public const string Schema = """
        attach ':memory:' as side;
        create table t(k integer primary key, v text unique check (v is not 'bad'));
        create table log(id integer primary key autoincrement, what);
        create table guarded(k integer primary key);
        create table late(k integer references t deferrable initially deferred);
        create table strict_child(k integer references t on delete cascade);
        create table ticked(k);
        create table side.s(k integer primary key);
        create temp table scratch(k integer primary key);
        create virtual table words using fts5(text);
        create view front as select k from t;
        create trigger front_insert instead of insert on front begin insert into t(k) values (new.k); end;
        create trigger ticking after insert on ticked begin insert into log(what) values (tick()); end;
        create trigger guard before insert on guarded begin
          insert into log(what) values (new.k);
          select case new.k % 6 when 0 then raise(abort, 'abort') when 1 then raise(fail, 'fail') when 2 then raise(rollback, 'rollback') when 3 then raise(ignore) end;
        end
        """;

    /// <summary>Everything that a queue can leave behind.</summary>
    public const string Dump = """
        select * from t; select * from log; select * from guarded; select * from late; select * from strict_child; select * from ticked;
        select * from s; select * from scratch; select rowid, * from words; select * from sqlite_sequence; select name, sql from sqlite_schema;
        select changes(), total_changes(), last_insert_rowid(), tick(); pragma user_version; pragma integrity_check
        """;

    private static readonly string[] Plain =
    [
        "insert into t values (?1, 'v' || ?2)", "insert into t(v) values (null) returning k", "replace into t values (?1, 'v' || ?2)",
        "insert into t(k) values (?1) on conflict do update set v = 'u' || ?2 returning *", "update t set v = 'w' || ?2 where k = ?1",
        "delete from t where k = ?1 returning v", "delete from t where k > 20", "insert into log(what) values (?1)", "insert into front values (?1)",
        "select * from t where k >= ?1 limit 3", "select count(*), max(id) from log", "select last_insert_rowid(), total_changes()",
    ];

    private static readonly string[] Awkward =
    [
        "insert into t values (?1, 'bad')", "insert into t(k) values (?1), (?2)", "insert or rollback into t(k) values (?1)",
        "insert or fail into t(k) values (?1), (?2)", "insert or ignore into t(k) values (?1), (?2)", "update or fail t set k = k + 1 where k >= ?1",
        "update or rollback t set v = 'bad' where k = ?1", "replace into t(k) values (?1), ('text')", "insert into missing values (?1)", "insert into t values (?1, ?2, ?3)",
        "insert into log(what) select abs(-9223372036854775807 - k / 5) from t", "select abs(-9223372036854775807 - k / 5) from t",
        "insert into guarded values (?1)", "insert into guarded values (?1), (?2)", "delete from guarded",
        "insert into late values (?1)", "delete from late", "insert into strict_child values (?1)", "insert or fail into late values (?1), (?2)",
        "select changes()", "insert into log(what) values (changes())", "insert into log(what) values (last_insert_rowid() || '/' || total_changes())",
        "select tick()", "insert into log(what) values (tick() + ?1)", "insert into t values (?1, 't' || tick())", "insert into ticked values (?1)",
        "insert into s values (?1)", "delete from s where k < ?1", "insert into scratch values (?1)", "delete from scratch", "insert into log(what) select max(k) from s",
        "insert into words values ('w' || ?1)", "delete from words where rowid % 5 = ?1 % 5", "select rowid from words where words match 'w' || ?1",
        "create table extra(k)", "drop table extra", "insert into extra values (?1)", "select * from extra", "alter table extra add column more default 1",
        "create trigger counting after update on t begin insert into log(what) values (changes()); end", "drop trigger counting",
        "create temp trigger copying after delete on t begin insert or ignore into scratch values (old.k); end", "drop trigger copying",
        "pragma user_version = 5", "pragma foreign_keys = off", "pragma foreign_keys = on", "pragma defer_foreign_keys = on", "pragma defer_foreign_keys",
        "select * from pragma_defer_foreign_keys", "insert into t(k) values (?1); insert into t(k) values (?2)", "delete from t where k = ?1; select changes()",
    ];

    private static readonly Step[] Calls =
    [
        new("last_insert_rowid", db => db.FuncAsync<object>("last_insert_rowid")),
        new("Statement", db => db.StAttrAsync("Statement")),
        new("NAME", db => db.StAttrAsync("NAME")),
        new("InTransaction", db => db.AttrAsync("InTransaction")),
        new("ExecMany", db => db.ExecManyAsync("insert into log(what) values (?)", [[1], [2]])),
    ];

    private static readonly (Step Begin, Step End)[] Transactions =
    [
        (new("BeginWork", db => db.BeginWorkAsync()), new("Commit", db => db.CommitAsync())),
        (Sql("begin"), Sql("rollback")),
        (Sql("savepoint s"), Sql("release s")),
        (new("AutoCommit off", db => db.SetAttrAsync("AutoCommit", false)), new("AutoCommit on", db => db.SetAttrAsync("AutoCommit", true))),
    ];

    public static List<Step> Make(Random random, int length)
    {
        // Few awkward requests make long batches, and many make them meet each other.
        var awkwardPercent = random.GetItems([5, 25, 60], 1)[0];
        var queue = new List<Step>();
        while (queue.Count < length)
        {
            var (begin, end) = Transactions[random.Next(Transactions.Length)];
            queue.AddRange(random.Next(40) == 0 ? [begin, Next(), Next(), Next(), end, new("Rollback", db => db.RollbackAsync())] : [Next()]);
        }

        return queue;

        Step Next() => random.Next(30) == 0
            ? Calls[random.Next(Calls.Length)]
            : Sql(random.GetItems(random.Next(100) < awkwardPercent ? Awkward : Plain, 1)[0], random.Next(12), random.Next(12));
    }

    private static Step Sql(string sql, int first = 0, int second = 0)
    {
        object[] args = sql.Contains("?2", StringComparison.Ordinal) ? [first, second] : sql.Contains("?1", StringComparison.Ordinal) ? [first] : [];
        return new($"{sql} [{string.Join(", ", args)}]", db => db.ExecAsync(sql, args));
    }

    public sealed record Step(string Text, Func<DbHandle, Task> Send);
}
