using System.Diagnostics;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Handles;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.SqliteOnly;

public sealed class SqliteFunctionTests() : HandleSuite(Engine.Sqlite)
{
    [Test]
    public async Task A_scalar_function_takes_and_gives_every_storage_class()
    {
        await Db.CreateFunctionAsync("echo", (object value) => value);
        foreach (var value in new object[] { null, long.MinValue, 0.5, "", "a\0\U0001F600", Array.Empty<byte>(), new byte[] { 0, 1 } })
        {
            Assert.That(await Db.ExecAsync("select echo(?1), typeof(echo(?1)) = typeof(?1)", [value]).Row(), Is.EqualTo(new[] { value, 1 }));
        }
    }

    [Test]
    public async Task A_scalar_function_has_typed_parameters_and_may_be_async_variadic_or_replaced()
    {
        await Db.CreateFunctionAsync("next_day", async (DateOnly day) => await Task.FromResult(day.AddDays(1)));
        await Db.CreateFunctionAsync("product", Product);
        await Db.CreateFunctionAsync("version", () => 1);
        await Db.ExecAsync("select version()");
        Assert.That((await Outcomes.ReplyOf<bool>(done => Db.CreateFunction("version", () => 2, done))).Value);

        Assert.That(await Db.ExecAsync("select next_day('2024-02-28'), product(), product(2, 3, 4)").Row(), Is.EqualTo(new object[] { "2024-02-29", 1, 24 }));
        Assert.That(await Db.ExecAsync("select version()").Scalar<int>(), Is.EqualTo(2));

        static long Product(params long[] factors) => factors.Aggregate(1L, (left, right) => left * right);
    }

    [Test]
    public async Task A_scalar_function_that_fails_undoes_its_statement_and_no_later_error_is_taken_for_its_own()
    {
        await Db.CreateFunctionAsync("inverse", (int n) => 6 / n);
        await Db.CreateFunctionAsync("not_a_number", () => double.NaN);

        var error = await Db.ExecAsync("insert into t(k) select inverse(column1) from (values (1), (0))").Fails(ErrorKind.Function, Outcome.Failed, "DivideByZero");
        await Db.ExecAsync("select inverse('x')").Fails(ErrorKind.Function, Outcome.Failed, "inverse");
        await Db.ExecAsync("select not_a_number()").Fails(ErrorKind.Function, Outcome.Failed, "NaN");
        await Db.ExecAsync("select inverse(1, 2)").Fails(ErrorKind.Database, Outcome.Failed, "wrong number of arguments");
        await Db.CreateFunctionAsync("", () => 1).Fails(ErrorKind.Usage, Outcome.NotRun);

        Assert.That(error.WorkerStackTrace, Does.Contain(nameof(SqliteFunctionTests)));
        Assert.That(StoredKeys, Is.Empty);
    }

    [Test]
    public async Task A_scalar_function_that_fails_in_a_functions_own_command_does_not_taint_the_next_error()
    {
        await Db.CreateFunctionAsync("inverse", (int n) => 6 / n);
        await Db.FuncAsync<object>((WorkerContext context) =>
        {
            using var command = context.Connection.CreateCommand();
            command.CommandText = "select inverse(0)";
            return command.ExecuteScalar();
        }).Fails(ErrorKind.Function);

        await Db.ExecAsync("select * from missing").Fails(ErrorKind.Database, Outcome.Failed, "missing");
    }

    [Test]
    public async Task A_backup_can_be_made_and_restored()
    {
        using var copy = TestDatabase.Create(Engine.Sqlite);
        await Db.ExecAsync("insert into t values (1, hex(zeroblob(3000000)))");
        await Db.FuncAsync<bool>("backup_to_file", [copy.FilePath]);
        Assert.That(copy.Scalar<int>("select length(v) from t"), Is.EqualTo(6_000_000));

        await Db.ExecAsync("update t set k = 2, v = null");
        await Db.FuncAsync<bool>("backup_from_file", [copy.FilePath]);
        Assert.That(await Db.ExecAsync("select k, length(v) from t").Row(), Is.EqualTo(new[] { 1, 6_000_000 }));
    }

    [Test]
    public async Task A_backup_that_cannot_be_done_changes_nothing()
    {
        using var folder = new TempFolder();
        File.WriteAllText(folder.PathOf("text"), new string('x', 4096));
        await Insert(Db, 1);

        await Db.FuncAsync<bool>("backup_from_file", [folder.PathOf("absent")]).Fails(ErrorKind.Database, Outcome.Failed, "does not exist");
        await Db.FuncAsync<bool>("backup_from_file", [folder.PathOf("text")]).Fails(ErrorKind.Database, Outcome.Failed, "not a database");
        await Db.FuncAsync<bool>("backup_to_file", [folder.PathOf("text")]).Fails(ErrorKind.Database, Outcome.Failed, "not a database");
        await Db.FuncAsync<bool>("backup_to_file", [folder.PathOf("missing/copy.db")]).Fails(ErrorKind.Database, Outcome.Failed, "folder");
        await Db.BeginWorkAsync();
        await Db.FuncAsync<bool>("backup_to_file", [folder.PathOf("copy.db")]).Fails(ErrorKind.Usage, Outcome.NotRun, "transaction");

        Assert.That(Directory.GetFiles(folder.Path).Select(File.ReadAllText), Is.EqualTo(new[] { new string('x', 4096) }));
        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_backup_refuses_a_path_that_names_no_file([Values("backup_to_file", "backup_from_file")] string function, [Values("", ":memory:")] string path)
    {
        await Insert(Db, 1);
        await Db.FuncAsync<bool>(function, [path]).Fails(ErrorKind.Usage, Outcome.NotRun, "file");

        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task A_read_only_session_is_not_restored_over()
    {
        using var copy = TestDatabase.Create(Engine.Sqlite);
        copy.Execute("create table t(k)");
        var db = Open();
        await Task.WhenAll(Insert(db, 1), db.SetAttrAsync("ReadOnly", true));

        await db.FuncAsync<bool>("backup_from_file", [copy.FilePath]).Fails(ErrorKind.Usage, Outcome.NotRun, "ReadOnly");
        Assert.That(StoredKeys, Is.EqualTo(new[] { 1 }));
    }

    [Test]
    public async Task An_extension_is_loaded_by_its_entry_point_and_SQL_still_cannot_load_one()
    {
        // SQLite's own library stands in for an extension: this entry point takes the connection, does no harm and returns OK.
        var library = Process.GetCurrentProcess().Modules.Cast<ProcessModule>().First(module => module.ModuleName.Contains("e_sqlite3.", StringComparison.Ordinal)
            && !module.ModuleName.StartsWith("SQLitePCLRaw", StringComparison.Ordinal)).FileName;
        var db = Open();

        Assert.That(await db.FuncAsync<bool>("load_extension", [library, "sqlite3_db_release_memory"]));
        await db.FuncAsync<bool>("load_extension", [library, "no_such_entry"]).Fails(ErrorKind.Database, Outcome.Failed, "no_such_entry");
        await db.FuncAsync<bool>("load_extension", [$"{Database.FilePath}-absent"]).Fails(ErrorKind.Database, Outcome.Failed, "absent");
        await db.ExecAsync("select load_extension(?, 'sqlite3_db_release_memory')", [library]).Fails(ErrorKind.Database, Outcome.Failed, "not authorized");
    }
}
