using System.Runtime.InteropServices;
using System.Text;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>SQLite's authorizer, which forbids nothing: it learns what each statement does, triggers and views included.</summary>
internal sealed unsafe class StatementWatcher : IDisposable
{
    private const int Delete = 9;
    private const int Insert = 18;
    private const int Pragma = 19;
    private const int Read = 20;
    private const int Update = 23;
    private const int Function = 31;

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

    public void Dispose() => _self.Free();

    [UnmanagedCallersOnly]
    private static int OnAction(nint self, int action, byte* first, byte* second, byte* database, byte* trigger)
    {
        ((StatementWatcher)GCHandle.FromIntPtr(self).Target!).Note(action, Span(first), Span(second), Span(database));
        return NativeSqlite.Ok;
    }

    private static ReadOnlySpan<byte> Span(byte* text) => MemoryMarshal.CreateReadOnlySpanFromNullTerminated(text);

    private static bool Is(ReadOnlySpan<byte> text, ReadOnlySpan<byte> word) => Ascii.EqualsIgnoreCase(text, word);

    private void Note(int action, ReadOnlySpan<byte> first, ReadOnlySpan<byte> second, ReadOnlySpan<byte> database)
    {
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
    }
}
