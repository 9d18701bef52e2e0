using AsyncDb.Bench.Banks;
using AsyncDb.Bench.Harness;
using AsyncDb.Bench.Peers;
using AsyncDb.Tests.Support;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Bench.Workloads;

/// <summary>The databases, made on first use: a SQLite file in WAL mode, and a PostgreSQL server on loopback.</summary>
internal sealed class Fixture : IDisposable
{
    public const string Ours = "AsyncDb";

    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("asyncdb-bench-");
    private readonly bool _isTiny;
    private readonly Lazy<string> _file;
    private readonly Lazy<string> _bankFile;
    private readonly Lazy<PostgresServer> _server;

    public Fixture(bool isTiny)
    {
        _isTiny = isTiny;
        _file = new(() => MakeFile("bench.db", $"create table item {Items.Columns}; {Items.Fill(Rows)}"));
        _bankFile = new(() => MakeFile("bank.db", Ledger.Schema(Accounts, "integer primary key")));
        _server = new(StartServer);
    }

    public int Rows => Scale(1_000_000);

    /// <summary>Its connections have <c>synchronous=FULL</c>, which is this SQLite build's default.</summary>
    public string File => _file.Value;

    public int Accounts => Scale(100_000);

    public string BankFile => _bankFile.Value;

    public string Dsn => $"sqlite:{File}";

    public string ConnectionString => $"Data Source={File};Pooling=False";

    public PostgresServer Server => _server.Value;

    public static Contender Contender(DbHandle handle, Func<Round, Task<long>> run, string name = Ours) => new(name, run) { Helpers = () => [handle.WorkerProcessId!.Value] };

    public static long Run(string file, string sql)
    {
        using var connection = new SqliteConnection($"Data Source={file};Pooling=False");
        connection.Open();
        using var command = new SqliteCommand(sql, connection);
        return command.ExecuteScalar() as long? ?? 0;
    }

    public int Scale(int count) => _isTiny ? Math.Max(count / 1000, 1) : count;

    public SqliteConnection Connect()
    {
        var connection = new SqliteConnection(ConnectionString);
        connection.Open();
        return connection;
    }

    public PreparedCommand Prepare(string sql, params object[] arguments) =>
        new(Connect(), sql, [.. arguments.Select((argument, index) => new SqliteParameter($"${index + 1}", argument))]);

    public AnyEventDbi StartPerl() => new($"dbi:SQLite:dbname={File}");

    public long Run(string sql) => Run(File, sql);

    public void Dispose()
    {
        if (_server.IsValueCreated)
        {
            Server.Dispose();
        }

        SqliteConnection.ClearAllPools();
        _folder.Delete(recursive: true);
    }

    private string MakeFile(string name, string schema)
    {
        var file = Path.Combine(_folder.FullName, name);
        Run(file, "pragma journal_mode = wal");
        Run(file, schema);
        return Run(file, "pragma synchronous") == 2 ? file : throw new InvalidOperationException("SQLite's default is no longer synchronous=FULL.");
    }

    private PostgresServer StartServer()
    {
        var server = PostgresServer.Start(fsync: true, "shared_buffers=256MB");
        server.Execute($"create table item {Items.Columns}; {Items.Fill(Rows)}");
        server.Execute("vacuum analyze item");
        server.Execute("checkpoint");
        return server;
    }
}
