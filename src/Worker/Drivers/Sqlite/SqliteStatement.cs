using System.Text;
using AsyncDb.Protocol;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>A prepared statement.</summary>
internal sealed unsafe class SqliteStatement : IDisposable
{
    private const uint LongLived = 1;
    private const int TimesPreparedStatus = 5;

    private ColumnSet? _columns;
    private int _columnsVersion;

    /// <summary>Zero until <see cref="Prepare"/> succeeds.</summary>
    public nint Handle { get; private set; }

    public bool IsReadOnly { get; private set; }

    /// <summary>It could tell that it shares a transaction with other requests, or could not be undone with them.</summary>
    public bool MustRunAlone { get; set; }

    /// <summary><see cref="StatementWatcher.SchemaChanges"/> when it was prepared.</summary>
    public long SchemaChanges { get; set; }

    /// <summary>Its result depends on what this connection has done, or it may write though SQLite calls it read-only.</summary>
    public bool NeedsWriter { get; set; }

    public bool IsCached { get; init; }

    /// <summary>Rises when a step prepares it again: after a change to the schema or a setting, or for a new argument of <c>like</c>.</summary>
    public int TimesPrepared => NativeSqlite.StatementStatus(Handle, TimesPreparedStatus, 0);

    /// <summary><see cref="TimesPrepared"/> when <see cref="GroupVetting"/> last read its program.</summary>
    public int? VettedAt { get; set; }

    /// <summary>The file's <c>schema_version</c> when a step in a group last prepared it again.</summary>
    public long? SchemaVersion { get; set; }

    /// <summary>Valid after a step, since SQLite prepares the statement again when the schema has changed.</summary>
    public ColumnSet Columns
    {
        get
        {
            var version = TimesPrepared;
            if (_columns is null || version != _columnsVersion)
            {
                (_columns, _columnsVersion) = (ReadColumns(), version);
            }

            return _columns;
        }
    }

    /// <summary>Returns SQLite's result code.</summary>
    public int Prepare(nint db, string sql)
    {
        var utf8 = Encoding.UTF8.GetBytes(sql + "\0");
        nint handle;
        byte* tail;
        fixed (byte* start = utf8)
        {
            var code = NativeSqlite.Prepare(db, start, utf8.Length, IsCached ? LongLived : 0, &handle, &tail);
            Handle = handle;
            IsReadOnly = NativeSqlite.IsReadOnly(handle) != 0;
            if (code == NativeSqlite.Ok && (handle == 0 || *tail != 0))
            {
                // Running the first part alone would drop the rest without a word.
                throw RequestException.Usage("SQLite does not read this text as one statement. Check its semicolons and quotes.");
            }

            return code;
        }
    }

    /// <summary>Copies the current row. Returns false if SQLite ran out of memory. Needs the connection's mutex.</summary>
    public bool WriteRow(FrameBuffer cells, int count, bool chopBlanks)
    {
        for (var column = 0; column < count; column++)
        {
            var value = NativeSqlite.ColumnValue(Handle, column);
            switch (NativeSqlite.ValueType(value))
            {
                case NativeSqlite.Integer:
                    cells.WriteInt64(NativeSqlite.ValueInt64(value));
                    break;
                case NativeSqlite.Real:
                    cells.WriteDouble(NativeSqlite.ValueDouble(value));
                    break;
                case NativeSqlite.Text:
                    var start = NativeSqlite.ValueText(value);
                    if (start is null)
                    {
                        return false;
                    }

                    var text = new ReadOnlySpan<byte>(start, NativeSqlite.ValueBytes(value));
                    cells.WriteUtf8(chopBlanks ? text.TrimEnd((byte)' ') : text);
                    break;
                case NativeSqlite.Blob:
                    var length = NativeSqlite.ValueBytes(value);
                    var bytes = NativeSqlite.ValueBlob(value);
                    if (bytes is null && length > 0)
                    {
                        return false;
                    }

                    cells.WriteBytes(new ReadOnlySpan<byte>(bytes, length));
                    break;
                default:
                    cells.WriteNull();
                    break;
            }
        }

        return true;
    }

    public ColumnDetails[] Describe(nint db)
    {
        var columns = Columns;
        var details = new ColumnDetails[columns.Count];
        for (var column = 0; column < details.Length; column++)
        {
            var type = columns.Types[column];
            var sizes = type.Split(['(', ',', ')'], StringSplitOptions.TrimEntries);
            details[column] = WithOrigin(new ColumnDetails(columns.Names[column], type, null, Size(sizes, 1), Size(sizes, 2)), db, column);
        }

        return details;
    }

    public void Dispose()
    {
        _ = NativeSqlite.Release(Handle);
        Handle = 0;
    }

    private static int? Size(string[] parts, int index) => index < parts.Length && int.TryParse(parts[index], out var size) ? size : null;

    private ColumnDetails WithOrigin(ColumnDetails details, nint db, int column)
    {
        byte* type, collation;
        int notNull, primaryKey, autoIncrement;
        var database = NativeSqlite.ColumnDatabase(Handle, column);
        var table = NativeSqlite.ColumnTable(Handle, column);
        var origin = NativeSqlite.ColumnOrigin(Handle, column);
        details = details with { Catalog = NativeSqlite.ToText(database), Table = NativeSqlite.ToText(table), Column = NativeSqlite.ToText(origin) };
        if (table is null || NativeSqlite.ColumnMetadata(db, database, table, origin, &type, &collation, &notNull, &primaryKey, &autoIncrement) != NativeSqlite.Ok)
        {
            return details;
        }

        return details with
        {
            Nullable = notNull == 0 && !(primaryKey != 0 && "integer".Equals(NativeSqlite.ToText(type), StringComparison.OrdinalIgnoreCase)),
            IsDeclaredNotNull = notNull != 0,
            IsKey = primaryKey != 0,
            IsUnique = HasUniqueIndex(db, details),
            IsAutoIncrement = autoIncrement != 0,
        };
    }

    private static bool HasUniqueIndex(nint db, ColumnDetails column)
    {
        var (table, database) = (SqliteValues.Quote(column.Table), SqliteValues.Quote(column.Catalog));
        using var search = new SqliteStatement();
        var sql = $"""
            select 1 from pragma_index_list({table}, {database}) list, pragma_index_info(list.name, {database}) part
            where list."unique" and not list.partial group by list.name having count(*) = 1 and max(part.name) = {SqliteValues.Quote(column.Column)}
            """;
        return search.Prepare(db, sql) == NativeSqlite.Ok && NativeSqlite.Step(search.Handle) == NativeSqlite.Row;
    }

    private ColumnSet ReadColumns()
    {
        var count = NativeSqlite.ColumnCount(Handle);
        var (names, types) = (new string[count], new string[count]);
        for (var column = 0; column < count; column++)
        {
            names[column] = NativeSqlite.ToText(NativeSqlite.ColumnName(Handle, column)) ?? string.Empty;
            types[column] = NativeSqlite.ToText(NativeSqlite.ColumnType(Handle, column)) ?? string.Empty;
        }

        return count == 0 ? ColumnSet.None : new ColumnSet(names, types);
    }
}
