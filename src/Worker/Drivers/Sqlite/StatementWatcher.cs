using System.Runtime.InteropServices;
using System.Text;
using AsyncDb.Protocol;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>SQLite's authorizer, which forbids nothing: it learns what each statement does, triggers and views included.</summary>
internal sealed unsafe class StatementWatcher : IDisposable
{
    private const int CreateTempIndex = 3;
    private const int CreateTempView = 6;
    private const int Delete = 9;
    private const int Insert = 18;
    private const int Pragma = 19;
    private const int Read = 20;
    private const int Update = 23;
    private const int Attach = 24;
    private const int Detach = 25;
    private const int CreateVirtualTable = 29;
    private const int Function = 31;

    private const SessionStatus ChangedPrivately = SessionStatus.Changed | SessionStatus.PrivateData;

    // With an argument these only read, or change the file rather than the connection.
    private static readonly string[] HarmlessPragmas =
    [
        "application_id", "data_version", "foreign_key_check", "foreign_key_list", "incremental_vacuum", "index_info", "index_list", "index_xinfo",
        "integrity_check", "optimize", "quick_check", "table_info", "table_list", "table_xinfo", "user_version", "wal_checkpoint",
    ];

    private GCHandle _self;

    public StatementWatcher(nint db)
    {
        _self = GCHandle.Alloc(this);
        _ = NativeSqlite.SetAuthorizer(db, &OnAction, GCHandle.ToIntPtr(_self));
    }

    /// <summary>The statement that is being prepared or run; a step may prepare it again.</summary>
    public SqliteStatement? Subject { get; set; }

    /// <summary>Counts prepared changes to the schema, which SQLite's count of changes leaves out.</summary>
    public long SchemaChanges { get; private set; }

    /// <summary>With no journal a rollback is undefined.</summary>
    public bool JournalWasTurnedOff { get; private set; }

    /// <summary><c>pragma defer_foreign_keys</c> lasts for one transaction, which must therefore be one request's.</summary>
    public bool KeysAreDeferred { get; set; }

    /// <summary>See <see cref="Driver.Marks"/>.</summary>
    public SessionStatus Marks { get; set; }

    public void Dispose() => _self.Free();

    [UnmanagedCallersOnly]
    private static int OnAction(nint self, int action, byte* first, byte* second, byte* database, byte* trigger)
    {
        ((StatementWatcher)GCHandle.FromIntPtr(self).Target!).Note(action, Span(first), Span(second), Span(database));
        return NativeSqlite.Ok;
    }

    private static ReadOnlySpan<byte> Span(byte* text) => MemoryMarshal.CreateReadOnlySpanFromNullTerminated(text);

    private static bool Is(ReadOnlySpan<byte> text, ReadOnlySpan<byte> word) => Ascii.EqualsIgnoreCase(text, word);

    private static SessionStatus MarksOf(int action, ReadOnlySpan<byte> first, ReadOnlySpan<byte> second, ReadOnlySpan<byte> database) => action switch
    {
        >= CreateTempIndex and <= CreateTempView or Attach or Detach => ChangedPrivately,
        CreateVirtualTable or Insert or Update or Delete when !Is(database, "main"u8) && !first.StartsWith("sqlite_"u8) => ChangedPrivately,
        Pragma when second.IsEmpty || (Is(first, "journal_mode"u8) && Is(second, "wal"u8)) => SessionStatus.None,
        Pragma when Is(first, "case_sensitive_like"u8) || Is(first, "locking_mode"u8) || Is(first, "reverse_unordered_selects"u8) => ChangedPrivately,
        Pragma when !HarmlessPragmas.Contains(Encoding.UTF8.GetString(first), StringComparer.OrdinalIgnoreCase) => SessionStatus.Changed,
        _ => SessionStatus.None,
    };

    private void Note(int action, ReadOnlySpan<byte> first, ReadOnlySpan<byte> second, ReadOnlySpan<byte> database)
    {
        Marks |= MarksOf(action, first, second, database);
        var mustRunAlone = false;
        switch (action)
        {
            case Insert or Update or Delete:
                // A commit over several files is not atomic in WAL mode.
                mustRunAlone = !Is(database, "main"u8);
                if (Subject is not null)
                {
                    (Subject.UncheckedTargets ??= []).Add(Encoding.UTF8.GetString(first));
                }

                SchemaChanges += first.StartsWith("sqlite_"u8) ? 1 : 0;
                break;
            case Read:
                mustRunAlone = first.Length > 7 && Is(first[..7], "pragma_"u8);
                break;
            case Function:
                // changes() would see an undone batch; FTS's optimize() writes from inside a select.
                mustRunAlone = Is(second, "changes"u8) || Is(second, "optimize"u8) || Is(second, "load_extension"u8);
                break;
            case Pragma when !second.IsEmpty:
                JournalWasTurnedOff |= Is(first, "journal_mode"u8) && Is(second, "off"u8);
                KeysAreDeferred |= Is(first, "defer_foreign_keys"u8);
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
