using System.Runtime.InteropServices;
using System.Text;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>SQLite's authorizer. It learns what each statement does, triggers and views included.</summary>
internal sealed unsafe class StatementWatcher : IDisposable
{
    private const int Deny = 1;

    private const int CreateTempIndex = 3;
    private const int CreateTempView = 6;
    private const int Delete = 9;
    private const int DropTempIndex = 12;
    private const int DropTempView = 15;
    private const int Insert = 18;
    private const int Pragma = 19;
    private const int Read = 20;
    private const int Transaction = 22;
    private const int Update = 23;
    private const int Attach = 24;
    private const int Detach = 25;
    private const int Function = 31;

    // With an argument these only read, or change the file rather than the connection.
    private static readonly string[] HarmlessPragmas =
    [
        "application_id", "data_version", "foreign_key_check", "foreign_key_list", "incremental_vacuum", "index_info", "index_list", "index_xinfo",
        "integrity_check", "optimize", "quick_check", "table_info", "table_list", "table_xinfo", "user_version", "wal_checkpoint",
    ];

    // These change the connection, but not what a query gives on it.
    private static readonly string[] PragmasThatSpareReads =
    [
        "analysis_limit", "auto_vacuum", "busy_timeout", "cache_size", "cache_spill", "cell_size_check", "checkpoint_fullfsync",
        "defer_foreign_keys", "encoding", "foreign_keys", "fullfsync", "hard_heap_limit", "ignore_check_constraints", "journal_mode",
        "journal_size_limit", "legacy_alter_table", "max_page_count", "mmap_size", "page_size", "query_only", "recursive_triggers",
        "secure_delete", "soft_heap_limit", "synchronous", "temp_store", "threads", "wal_autocheckpoint",
    ];

    private readonly nint _db;
    private GCHandle _self;

    public StatementWatcher(nint db)
    {
        _db = db;
        _self = GCHandle.Alloc(this);
        _ = NativeSqlite.SetAuthorizer(db, &OnAction, GCHandle.ToIntPtr(_self));
    }

    /// <summary>The statement that is being prepared or run; a step may prepare it again.</summary>
    public SqliteStatement? Subject { get; set; }

    /// <summary>Counts prepared changes to the schema, which SQLite's count of changes leaves out.</summary>
    public long SchemaChanges { get; private set; }

    /// <summary>With no journal a rollback is undefined.</summary>
    public bool JournalIsOff { get; set; }

    /// <summary>The mode was set again since the journal was turned off.</summary>
    public bool JournalMayBeBack { get; set; }

    /// <summary>What <c>pragma foreign_keys</c> was given inside a transaction, where it does nothing.</summary>
    public string? IgnoredForeignKeys { get; set; }

    /// <summary>What statements may have changed outside the main database: attached ones by name, temporary tables as <c>temp.name</c>.</summary>
    public HashSet<string> Touched { get; } = new(StringComparer.Ordinal);

    /// <summary><c>pragma defer_foreign_keys</c> lasts for one transaction, which must therefore be one request's.</summary>
    public bool KeysAreDeferred { get; set; }

    /// <summary>Whether it refuses to end or replace the open transaction. See <see cref="TransactionGuard"/>.</summary>
    public bool GuardsTransaction { get; set; }

    public bool HasRefused { get; set; }

    /// <summary>See <see cref="Driver.Marks"/>.</summary>
    public SessionStatus Marks { get; set; }

    public void Dispose() => _self.Free();

    [UnmanagedCallersOnly]
    private static int OnAction(nint self, int action, byte* first, byte* second, byte* database, byte* trigger)
    {
        var watcher = (StatementWatcher)GCHandle.FromIntPtr(self).Target!;
        watcher.Note(action, Span(first), Span(second), Span(database));

        // Inside a transaction a begin fails by itself, and does no harm.
        var refuses = action == Transaction && watcher.GuardsTransaction && !(Is(Span(first), "begin"u8) && NativeSqlite.GetAutoCommit(watcher._db) == 0);
        watcher.HasRefused |= refuses;
        return refuses ? Deny : NativeSqlite.Ok;
    }

    private static ReadOnlySpan<byte> Span(byte* text) => MemoryMarshal.CreateReadOnlySpanFromNullTerminated(text);

    private static bool Is(ReadOnlySpan<byte> text, ReadOnlySpan<byte> word) => Ascii.EqualsIgnoreCase(text, word);

    private static string Text(ReadOnlySpan<byte> utf8) => Encoding.UTF8.GetString(utf8);

    private void NotePragma(string name, string value)
    {
        var startsLog = name == "journal_mode" && value == "wal";
        if (!startsLog && !HarmlessPragmas.Contains(name))
        {
            Marks |= PragmasThatSpareReads.Contains(name) ? SessionStatus.Changed : SessionStatus.Changed | SessionStatus.PrivateData;
        }

        switch (name)
        {
            case "journal_mode":
                // SQLite takes any start of a mode's name.
                JournalMayBeBack = JournalIsOff;
                JournalIsOff |= value is "o" or "of" or "off";
                break;
            case "defer_foreign_keys":
                KeysAreDeferred = true;
                break;
            case "foreign_keys" when NativeSqlite.GetAutoCommit(_db) == 0:
                IgnoredForeignKeys = value;
                break;
        }
    }

    private void Note(int action, ReadOnlySpan<byte> first, ReadOnlySpan<byte> second, ReadOnlySpan<byte> database)
    {
        var mustRunAlone = false;
        switch (action)
        {
            case Insert or Update or Delete:
                // A commit over several files is not atomic in WAL mode.
                mustRunAlone = !Is(database, "main"u8);
                if (mustRunAlone)
                {
                    Touched.Add(Is(database, "temp"u8) ? $"temp.{Text(first)}" : Text(database));
                }

                SchemaChanges += first.StartsWith("sqlite_"u8) ? 1 : 0;
                break;
            case (>= CreateTempIndex and <= CreateTempView) or (>= DropTempIndex and <= DropTempView) or Attach:
                Touched.Add(string.Empty);
                break;
            case Detach:
                Touched.Add(Text(first));
                break;
            case Read:
                mustRunAlone = first.Length > 7 && Is(first[..7], "pragma_"u8);
                break;
            case Function:
                // changes() would see an undone batch; FTS's optimize() writes from inside a select.
                mustRunAlone = Is(second, "changes"u8) || Is(second, "optimize"u8) || Is(second, "load_extension"u8);
                break;
            case Pragma when !second.IsEmpty:
                NotePragma(Text(first).ToLowerInvariant(), Text(second).ToLowerInvariant());
                break;
        }

        if (mustRunAlone && Subject is not null)
        {
            Subject.MustRunAlone = true;
        }

        if (Subject is not null && (mustRunAlone || (action == Function && (Is(second, "last_insert_rowid"u8) || Is(second, "total_changes"u8)))))
        {
            Subject.NeedsWriter = true;
        }
    }
}
