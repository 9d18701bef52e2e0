using AsyncDb.Worker.Requests;
using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Copies the whole database to or from a file, in steps so that it can be cancelled. The target changes only on success.</summary>
internal sealed class SqliteBackup(SqliteConnection connection, SqliteEngine engine, Interrupter interrupter)
{
    private const int FirstStepPages = 1024;

    public bool CopyTo(string path) => Copy(path, isTarget: true);

    public bool CopyFrom(string path) => Copy(path, isTarget: false);

    private bool Copy(string path, bool isTarget)
    {
        using var file = Open(path, isTarget ? SqliteOpenMode.ReadWriteCreate : SqliteOpenMode.ReadOnly);
        using var busy = new BusyHandler(file.Handle!.DangerousGetHandle(), interrupter, engine.Busy.TimeoutMilliseconds);
        try
        {
            return isTarget ? Copy(connection, file) : Copy(file, connection);
        }
        catch (RequestException) when (busy.WasInterrupted)
        {
            throw new RequestException(Interrupter.Cancellation(Outcome.Failed));
        }
        finally
        {
            // It may call its handler until it is closed.
            file.Close();
        }
    }

    private SqliteConnection Open(string path, SqliteOpenMode mode)
    {
        // SQLite copies pages only between databases that are encrypted alike.
        var password = new SqliteConnectionStringBuilder(connection.ConnectionString).Password;
        var file = engine.IsAutoCommit
            ? SqliteFiles.Open(new SqliteConnectionStringBuilder { DataSource = path, Mode = mode, Password = password }.ToString())
            : throw RequestException.Usage("A backup cannot run inside a transaction.");

        // A backup to such a database would vanish, and one from it would empty ours.
        if (string.IsNullOrEmpty(raw.sqlite3_db_filename(file.Handle, "main").utf8_to_string()))
        {
            file.Dispose();
            throw RequestException.Usage($"A backup needs the path of a file, and '{path}' names a temporary database.");
        }

        return file;
    }

    private bool Copy(SqliteConnection source, SqliteConnection target)
    {
        var code = raw.SQLITE_ERROR;
        using (var backup = raw.sqlite3_backup_init(target.Handle, "main", source.Handle, "main"))
        {
            // A write by another connection starts the copy again, so the steps grow until one is enough.
            for (var (pages, remaining) = (FirstStepPages, int.MaxValue); !backup.IsInvalid && (code = raw.sqlite3_backup_step(backup, pages)) == raw.SQLITE_OK;)
            {
                interrupter.ThrowIfCancelled();
                pages = raw.sqlite3_backup_remaining(backup) < remaining ? pages : (int)Math.Min(2L * pages, int.MaxValue);
                remaining = raw.sqlite3_backup_remaining(backup);
            }
        }

        return code == raw.SQLITE_DONE ? true : throw new RequestException(engine.Describe(code, raw.sqlite3_errmsg(target.Handle).utf8_to_string()));
    }
}
