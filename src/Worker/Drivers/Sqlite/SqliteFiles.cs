using AsyncDb.Names;
using AsyncDb.Protocol;
using Microsoft.Data.Sqlite;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Opens database files, and says why one cannot be opened, which SQLite does not.</summary>
internal static class SqliteFiles
{
    public static SqliteConnection Open(string connectionString)
    {
        SqliteConnection? connection = null;
        try
        {
            connection = new SqliteConnection($"{connectionString};Pooling=False");
            connection.Open();
            return connection;
        }
        catch (Exception error) when (error is SqliteException or ArgumentException or InvalidOperationException or FormatException
            or IOException or TypeInitializationException)
        {
            var path = connection?.DataSource ?? string.Empty;
            var cause = error is SqliteException refusal ? Diagnose(path) ?? $"{BareMessage(refusal)}." : error.GetBaseException().Message;
            throw new RequestException(new ErrorInfo(ErrorKind.Database, Outcome.Failed, $"Cannot open the SQLite database '{path}': {cause}")
            {
                Code = (error as SqliteException)?.SqliteExtendedErrorCode ?? 0,
            });
        }
    }

    /// <summary>SQLite reads nothing until the first statement. A lock held by another connection is not waited for.</summary>
    public static void CheckIsDatabase(SqliteEngine engine, string path)
    {
        using var noWait = engine.Busy.Shorten(0);
        try
        {
            engine.Run("pragma schema_version");
        }
        catch (RequestException failure) when (failure.Error.Code == NativeSqlite.NotADatabase)
        {
            throw new RequestException(failure.Error with { Message = $"Cannot open the SQLite database '{path}': the file is not a database, or is encrypted." });
        }
        catch (RequestException failure) when (failure.Error.IsTransient)
        {
            // Locked, so it is a database.
        }
    }

    /// <summary>Tells a pool whether readers would block its writer, and gives true if the file has a log. It does not wait for a lock.</summary>
    public static bool NoteJournalMode(SqliteEngine engine, SqliteConnection connection)
    {
        // Open, its source is the file as SQLite has resolved it.
        if (engine.IsPooled && connection.DataSource is { Length: > 0 } file)
        {
            // The log exists from the first read on, for as long as this connection is open.
            using var noWait = engine.Busy.Shorten(0);

            // If that fails, the pool assumes the worse mode.
            _ = engine.IsAutoCommit && engine.TryRun("pragma schema_version");
            engine.Watcher.Marks = (engine.Watcher.Marks & ~SessionStatus.WriteAheadLog) | (File.Exists($"{file}-wal") ? SessionStatus.WriteAheadLog : SessionStatus.None);
        }

        return (engine.Watcher.Marks & SessionStatus.WriteAheadLog) != 0;
    }

    /// <summary>For a database that ends with its connection, the name of a separate one of its kind; otherwise null.</summary>
    public static string? TwinOf(string connectionString)
    {
        var name = new SqliteConnectionStringBuilder(connectionString);
        if (name.DataSource is not ("" or SqliteTarget.Memory) && name.Mode != SqliteOpenMode.Memory && name.Vfs != "memdb" && !name.DataSource.StartsWith("file::memory:", StringComparison.Ordinal))
        {
            return null;
        }

        // Two connections to a named one would share it.
        name.DataSource = name.DataSource.Length == 0 && name.Mode != SqliteOpenMode.Memory ? string.Empty : SqliteTarget.Memory;
        name.Mode = name.Mode == SqliteOpenMode.Memory ? SqliteOpenMode.ReadWriteCreate : name.Mode;
        name.Cache = SqliteCacheMode.Private;
        name.Remove("Vfs");
        return name.ToString();
    }

    /// <summary>SQLite's own words, which Microsoft.Data.Sqlite puts in quotes behind the code.</summary>
    public static string BareMessage(SqliteException error) =>
        (error.Message.IndexOf('\'', StringComparison.Ordinal), error.Message.LastIndexOf('\'')) is ( >= 0 and var start, var end) && end > start
            ? error.Message[(start + 1)..end]
            : error.Message;

    private static string? Diagnose(string source)
    {
        var path = source;
        if (source.StartsWith("file:", StringComparison.OrdinalIgnoreCase))
        {
            path = Uri.UnescapeDataString(source["file:".Length..].Split('?')[0]);
        }

        if (path.Length == 0 || path.Contains('\0', StringComparison.Ordinal))
        {
            return null;
        }

        var folder = Path.GetDirectoryName(Path.GetFullPath(path));
        return Directory.Exists(path) ? "it is a folder."
            : !Directory.Exists(folder) ? $"the folder '{folder}' does not exist."
            : !File.Exists(path) ? "the file does not exist, and the open mode or the folder's permissions do not allow creating it."
            : null;
    }
}
