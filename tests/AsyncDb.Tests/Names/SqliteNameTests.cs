using AsyncDb.Names;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Tests.Names;

public sealed class SqliteNameTests
{
    private string _folder;

    [SetUp]
    public void CreateFolder() => _folder = Directory.CreateTempSubdirectory("asyncdb names ").FullName;

    [TearDown]
    public void DeleteFolder() => Directory.Delete(_folder, recursive: true);

    [TestCase("sqlite:app.db")]
    [TestCase("  SQLite: app.db ; \r\n")]
    [TestCase("\uFEFF\"sqlite:app.db\";")]
    [TestCase("\u201Csqlite:app.db\u201D\u00A0")]
    [TestCase("sqlite:'app.db'")]
    [TestCase("sqlite://app.db")]
    [TestCase("sqlite:app.db?mode=rwc")]
    [TestCase("sqlite:Data Source=app.db")]
    [TestCase("FILE:app%2Edb")]
    [TestCase("Data Source=app.db;")]
    [TestCase("datasource = 'app.db' ;; Mode=ReadWriteCreate")]
    [TestCase("Filename=app.db")]
    [TestCase("Data Source=old.db;Data Source=app.db")]
    [TestCase("DBI:sqlite:dbname=app.db")]
    [TestCase("dbi:SQLite:app.db")]
    [TestCase("dbi:SQLite:uri=file:app.db")]
    [TestCase("app.db")]
    public void Every_spelling_gives_one_connection_string(string dsn)
    {
        var name = DatabaseName.Parse(dsn);
        Assert.That(
            (name.Driver, name.ConnectionString, name.Database, name.IsInMemory, name.IsReadOnly, name.Host, name.ToString()),
            Is.EqualTo((DriverKind.Sqlite, "Data Source=app.db", "app.db", false, false, (string)null, "sqlite:app.db")));
    }

    [TestCase(@"sqlite:C:\data\app.db", @"C:\data\app.db")]
    [TestCase(@"C:\my data\app.SQLITE3", @"C:\my data\app.SQLITE3")]
    [TestCase(@"sqlite:\\?\C:\data\app", @"\\?\C:\data\app")]
    [TestCase(@"\\server\share\app.db", @"\\server\share\app.db")]
    [TestCase("sqlite:///C:/x.db", "C:/x.db")]
    [TestCase("file:///C:/x.db", "C:/x.db")]
    [TestCase("sqlite:///abs/my%20app.db", "/abs/my app.db")]
    [TestCase("file://localhost/abs/app.db", "/abs/app.db")]
    [TestCase("sqlite:my%20app.db", "my%20app.db")]
    [TestCase("file:100%.db", "100%.db")]
    [TestCase("sqlite:why?.db?mode=ro", "why?.db")]
    [TestCase("./year=2024/a;b.sqlite", "./year=2024/a;b.sqlite")]
    public void Paths_are_kept(string dsn, string path) =>
        Assert.That(new SqliteConnectionStringBuilder(DatabaseName.Parse(dsn).ConnectionString).DataSource, Is.EqualTo(path));

    [TestCase("my app.db")]
    [TestCase("a;b=c.db")]
    [TestCase("100%41 #1.db")]
    [TestCase("it's données 日本.db")]
    [TestCase("why?.db", ExcludePlatform = "Win")]
    [TestCase("a\"b\".db", ExcludePlatform = "Win")]
    public void Each_form_opens_the_same_file(string file)
    {
        Run(DatabaseName.Parse($"sqlite:{file}").RootedAt(_folder), "create table t as select 7");
        var escaped = Uri.EscapeDataString(file);
        string[] forms =
        [
            $"file:{escaped}", $"file:{escaped}?immutable=1", $"sqlite://{escaped}", $"./{file}", $"dbi:SQLite:uri=file:{escaped}?mode=ro",
            $"sqlite:{Path.Combine(_folder, file)}", new SqliteConnectionStringBuilder { DataSource = file }.ConnectionString,
        ];

        Assert.That(forms.Select(dsn => Run(DatabaseName.Parse(dsn).RootedAt(_folder), "select * from t")), Is.All.EqualTo(7));
        Assert.That(Directory.GetFiles(_folder).Select(Path.GetFileName), Is.EqualTo(new[] { file }));
    }

    [TestCase("file:app.db?mode=ro")]
    [TestCase("sqlite:app.db?MODE=RO")]
    [TestCase("Data Source=app.db;Mode=ReadOnly")]
    [TestCase("Data Source=file:app.db?mode=ro")]
    [TestCase("file:app.db?immutable=1")]
    public void A_read_only_name_refuses_writes(string dsn)
    {
        Run(DatabaseName.Parse("app.db").RootedAt(_folder), "create table t(a)");
        var name = DatabaseName.Parse(dsn).RootedAt(_folder);

        Assert.That(name.IsReadOnly);
        Assert.That(() => Run(name, "insert into t values (1)"), Throws.TypeOf<SqliteException>().With.Message.Contains("readonly"));
    }

    [TestCase("sqlite::memory:")]
    [TestCase(":memory:")]
    [TestCase("sqlite:///:memory:")]
    [TestCase("file::memory:?cache=shared")]
    [TestCase("file:a%3Fmode=rwc?mode=memory")]
    [TestCase("Data Source=shared;Mode=Memory;Cache=Shared")]
    [TestCase("Data Source=")]
    [TestCase("dbi:SQLite:dbname=")]
    public void A_database_in_memory_has_no_file(string dsn)
    {
        var name = DatabaseName.Parse(dsn);

        Assert.That(name.IsInMemory);
        Assert.That(name.RootedAt(_folder), Is.SameAs(name));
        Assert.That(Run(name, "select file from pragma_database_list"), Is.Empty);
    }

    [Test]
    public void Settings_reach_the_driver()
    {
        var name = DatabaseName.Parse("sqlite:app.db?foreign_keys=off&recursive_triggers=1&default_timeout=5&cache=private&vfs=unix").WithPassword("a;b");
        var read = new SqliteConnectionStringBuilder(name.ConnectionString);

        Assert.That(
            (read.ForeignKeys, read.RecursiveTriggers, read.DefaultTimeout, read.Cache, read.Vfs, read.Password),
            Is.EqualTo(((bool?)false, true, 5, SqliteCacheMode.Private, "unix", "a;b")));
    }

    [TestCase("./app.db")]
    [TestCase("Data Source=|DataDirectory|/app.db")]
    public void A_relative_path_is_rooted_once(string dsn)
    {
        var rooted = DatabaseName.Parse(dsn).RootedAt(_folder);

        Assert.That(rooted.Database, Is.EqualTo(Path.Combine(_folder, "app.db")));
        Assert.That(rooted.RootedAt(Path.GetTempPath()), Is.SameAs(rooted));
    }

    private static object Run(DatabaseName name, string sql)
    {
        using var connection = new SqliteConnection(name.WithSetting("Pooling", "false").ConnectionString);
        connection.Open();
        using var command = new SqliteCommand(sql, connection);
        return command.ExecuteScalar();
    }
}
