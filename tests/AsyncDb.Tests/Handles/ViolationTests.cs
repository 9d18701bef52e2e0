using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Handles;

[TestFixture("SQLite")]
[TestFixture("PostgreSQL")]
[TestFixture("Npgsql as another provider")]
[TestFixture("MariaDB")]
internal sealed class ViolationTests(string database)
{
    private const string Schema = """
        create table parent(k integer primary key, u integer unique, n integer not null, c integer check (c > 0));
        create table child(p integer, r integer, foreign key (p) references parent(k), foreign key (r) references parent(k) on delete restrict);
        insert into parent values (1, 1, 1, 1), (2, 2, 2, 2);
        insert into child values (1, 2)
        """;

    private TestDatabase _database;
    private DbHandle _db;

    [OneTimeSetUp]
    public async Task Open()
    {
        _database = database == "MariaDB" ? null : TestDatabase.Create(database == "SQLite" ? Engine.Sqlite : Engine.Postgres);
        _db = await DbHandle.OpenAsync(database switch
        {
            "MariaDB" => MariaDbServer.Shared.Dsn(MariaDbServer.Shared.CreateDatabase()),
            "SQLite" or "PostgreSQL" => _database.Dsn,
            _ => $"provider:Npgsql.NpgsqlFactory;{_database.ConnectionString}",
        });
        foreach (var statement in Schema.Split(';'))
        {
            await _db.ExecAsync(statement);
        }
    }

    [OneTimeTearDown]
    public async Task Close()
    {
        await _db.DisposeAsync();
        _database?.Dispose();
    }

    [TestCase("insert into parent values (1, 3, 3, 3)", Violation.Unique)]
    [TestCase("insert into parent values (3, 1, 3, 3)", Violation.Unique)]
    [TestCase("insert into child values (9, null)", Violation.ForeignKey)]
    [TestCase("delete from parent where k = 1", Violation.ForeignKey)]
    [TestCase("delete from parent where k = 2", Violation.ForeignKey)]
    [TestCase("update parent set n = null", Violation.NotNull)]
    [TestCase("insert into parent(k) values (3)", Violation.NotNull)]
    [TestCase("update parent set c = 0", Violation.Check)]
    [TestCase("select * from unique_constraint_failed", Violation.None)]
    public async Task Every_way_to_run_a_statement_tells_the_same_violation(string sql, Violation expected)
    {
        var batch = new StatementBatch();
        batch.Add(sql);
        Func<Task>[] ways =
        [
            () => _db.ExecAsync(sql),
            () => _db.ExecManyAsync(sql, [[]]),
            () => _db.ExecBatchAsync(batch),
            () => _db.FuncInTransactionAsync<long>(static (WorkerTransaction transaction, string text) => transaction.Exec(text).RowsAffected, [sql]),
        ];
        foreach (var way in ways)
        {
            var error = await way().Fails(ErrorKind.Database);
            Assert.That(error.Violation, Is.EqualTo(expected), error.Message);
        }
    }
}

[TestFixture(Engine.Sqlite)]
[TestFixture(Engine.Postgres)]
public sealed class LateViolationTests(Engine engine) : HandleSuite(engine)
{
    [Test]
    public async Task A_deferred_key_is_a_violation_of_the_commit()
    {
        await Db.ExecAsync("create table deferring(k integer primary key, p integer references deferring deferrable initially deferred)");

        var error = await Db.InTransactionAsync(scope => scope.ExecAsync("insert into deferring values (1, 2)")).Fails(ErrorKind.Database);

        Assert.That(error.Violation, Is.EqualTo(Violation.ForeignKey));
    }

    [Test]
    public async Task Restrict_is_a_foreign_key_beside_a_with_clause_or_a_trigger()
    {
        await Db.ExecAsync("""
            create table kept(k integer primary key); create table keeper(k integer references kept on delete restrict);
            insert into kept values (1); insert into keeper values (1)
            """);
        if (IsSqlite)
        {
            await Db.ExecAsync("create trigger audit after delete on kept begin insert into t(k) values (old.k); end");
        }

        var error = await Db.ExecAsync("with gone as (select 1) delete from kept where k in (select * from gone)").Fails(ErrorKind.Database);

        Assert.That(error.Violation, Is.EqualTo(Violation.ForeignKey));
    }

    [Test]
    public async Task What_a_trigger_raises_is_none()
    {
        await Db.ExecAsync(IsSqlite
            ? "create trigger refuse before insert on t begin select raise(abort, 'violates foreign key constraint'); end"
            : """
              create function refuse() returns trigger language plpgsql as $$ begin raise 'violates foreign key constraint'; end $$;
              create trigger refuse before insert on t execute function refuse()
              """);

        Assert.That((await Insert(Db, 1).Fails(ErrorKind.Database)).Violation, Is.EqualTo(Violation.None));
        Assert.That((await Insert(Db, 1).Fails(ErrorKind.Database)).Violation, Is.EqualTo(Violation.None));
    }
}
