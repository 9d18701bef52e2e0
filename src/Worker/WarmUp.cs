using System.Runtime.CompilerServices;
using AsyncDb.Names;
using AsyncDb.Protocol;
using AsyncDb.Sql;
using AsyncDb.Values;
using AsyncDb.Worker.Loop;
using Microsoft.Data.Sqlite;
using Npgsql;

namespace AsyncDb.Worker;

/// <summary>Most of a worker's start is the JIT compiler. This has it work before, or beside, the first request.</summary>
internal static class WarmUp
{
    private const string InMemory = "Data Source=:memory:";

    /// <summary>Prepares for what <paramref name="mark"/> announces: a driver's name, or that this is a spare.</summary>
    public static void Begin(string? mark)
    {
        if (!RuntimeFeature.IsDynamicCodeCompiled)
        {
            return;
        }

        if (mark == Wire.SpareMark)
        {
            Try(RehearseSession);
        }
        else if (Environment.ProcessorCount > 1 && mark is nameof(DriverKind.Sqlite) or nameof(DriverKind.Postgres))
        {
            // The main thread compiles the protocol meanwhile.
            Action load = mark == nameof(DriverKind.Sqlite) ? LoadSqlite : LoadPostgres;
            Try(() => new Thread(() => Try(load)) { IsBackground = true }.UnsafeStart());
        }
    }

    private static void Try(Action warmUp)
    {
        try
        {
            warmUp();
        }
        catch (Exception)
        {
            // If it matters, the connect meets the same fault and reports it.
        }
    }

    private static void LoadSqlite()
    {
        using var connection = new SqliteConnection($"{InMemory};Pooling=False");
        connection.Open();
        _ = SqlScript.Parse("select a from b where c = ?", SqlDialect.Sqlite, ArgumentStyle.Positional);
    }

    private static void LoadPostgres()
    {
        // Building one connects to nothing.
        using var source = new NpgsqlDataSourceBuilder("Host=localhost;Port=1;Username=a;Pooling=False").Build();
        _ = SqlScript.Parse("select a from b where c = ?", SqlDialect.Postgres, ArgumentStyle.Positional);
    }

    private static void RehearseSession()
    {
        var frames = new FrameBuffer();
        var id = 0;
        Wire.WriteHello(frames, FrameType.ClientHello);
        var settings = new SessionSettings
        {
            Driver = DriverKind.Sqlite,
            ConnectionString = InMemory,
            DisplayName = InMemory,
            WorkingDirectory = ".",
            StatementCacheSize = 8,
            OnConnectSql = ["create table t (k integer primary key, v text)"],
        };
        Add(FrameType.Connect, string.Empty, settings.Encode());
        Add(FrameType.Exec, "select k, v, 0.5 from t where k = ?", Arguments(1));
        Add(FrameType.Exec, "select k from t", Arguments());

        // In a transaction, since a lone write looks into the pipe for company, and would find it closed.
        Add(FrameType.Begin, string.Empty, Arguments(-1, false, false));
        Add(FrameType.Exec, "insert into t values (?, ?) returning k, v, 0.5", Arguments(1000L, "v"));
        Add(FrameType.Commit, string.Empty, Arguments());
        Add(FrameType.Close, string.Empty, Arguments());
        Switchboard.Rehearse(frames.Written);

        void Add(FrameType type, string text, ReadOnlySpan<byte> payload) =>
            Wire.WriteRequest(frames, new RequestHeader(type, ++id, Session: 1, OldestUnanswered: id, RequestOptions.None), -1, text, payload);
    }

    private static ReadOnlySpan<byte> Arguments(params ReadOnlySpan<object?> values)
    {
        var encoded = new FrameBuffer();
        ValueWriter.WriteList(encoded, values);
        return encoded.Written;
    }
}
