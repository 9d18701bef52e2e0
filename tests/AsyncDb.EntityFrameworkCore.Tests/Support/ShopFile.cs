using System.Buffers.Binary;

namespace AsyncDb.EntityFrameworkCore.Tests.Support;

/// <summary>A database file, and contexts on it.</summary>
internal sealed class ShopFile : IDisposable
{
    /// <summary>With <c>worker()</c>, its process id, and <c>die(path)</c>, which adds a line to that file and kills the worker.</summary>
    public static readonly PoolOptions WithFunctions = new()
    {
        SessionsPerWorker = 100,
        MaxRetries = 50,
        SqlFunctions = new Dictionary<string, Delegate>
        {
            ["worker"] = static () => Environment.ProcessId,
            ["die"] = static (string path) =>
            {
                File.AppendAllLines(path, ["died"]);
                return Workers.Signal(Environment.ProcessId, Signal.Kill);
            },
        },
    };

    private static readonly Lazy<string> Schema = new(() =>
    {
        using var shop = new Shop(new DbContextOptionsBuilder().UseSqlite().Options);
        return shop.Database.GenerateCreateScript();
    });

    private readonly TempFolder _folder = new();

    public ShopFile(bool isCreated = true)
    {
        if (isCreated)
        {
            Execute($"pragma journal_mode = wal; begin; {Schema.Value} commit");
        }
    }

    public string Path => PathOf("shop.db");

    public string ConnectionString => $"Data Source={Path}";

    public static Task<int> WorkerOf(Shop shop) => shop.Database.SqlQuery<int>($"select worker() as Value").SingleAsync();

    public string PathOf(string name) => _folder.PathOf(name);

    public DbContextOptionsBuilder Options(PoolOptions pool = null, DbOptions options = null) =>
        new DbContextOptionsBuilder().UseSqlite(ConnectionString).UseAsyncDb(pool, options);

    public Shop Open(PoolOptions pool = null, DbOptions options = null) => new(Options(pool, options).Options);

    public Shop OnDriver() => new(new DbContextOptionsBuilder().UseSqlite(ConnectionString).Options);

    public SqliteConnection Connect()
    {
        var connection = new SqliteConnection($"{ConnectionString};Pooling=False");
        connection.Open();
        return connection;
    }

    /// <summary>Runs it on the driver, and gives each row's cells with bars between.</summary>
    public List<string> Execute(string sql)
    {
        using var connection = Connect();
        using var reader = new SqliteCommand(sql, connection).ExecuteReader();
        List<string> rows = [];
        do
        {
            while (reader.Read())
            {
                rows.Add(string.Join('|', Enumerable.Range(0, reader.FieldCount).Select(reader.GetValue)));
            }
        }
        while (reader.NextResult());
        return rows;
    }

    /// <summary>In the write-ahead log, the last frame of a commit has the database's size in its header.</summary>
    public int CountCommits()
    {
        const int LogHeader = 32, FrameHeader = 24;
        var log = File.ReadAllBytes($"{Path}-wal");
        return log.Length == 0 ? 0 : log[LogHeader..].Chunk(FrameHeader + BinaryPrimitives.ReadInt32BigEndian(log.AsSpan(8)))
            .Count(frame => BinaryPrimitives.ReadInt32BigEndian(frame.AsSpan(4)) != 0);
    }

    public void Dispose()
    {
        SqliteConnection.ClearPool(new SqliteConnection(ConnectionString));
        using var shop = Open();
        shop.Database.EnsureDeleted();
        _folder.Dispose();
    }
}
