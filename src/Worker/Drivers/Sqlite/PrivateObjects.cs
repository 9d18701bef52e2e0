using AsyncDb.Protocol;

namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Tells whether a pooled session has temporary objects, attached databases or rows in them that its peers lack.</summary>
internal sealed class PrivateObjects(SqliteEngine engine)
{
    // Every session has these after its set-up, each with rows of its own. Named as in StatementWatcher.Touched.
    private readonly HashSet<string> _ownCopies = new(StringComparer.OrdinalIgnoreCase);
    private List<string>? _afterSetUp;
    private List<string>? _latest;
    private bool _differs;
    private bool _wroteToOwnCopy;

    public bool Exist => _differs || _wroteToOwnCopy;

    public void NoteSetUp()
    {
        _afterSetUp = _latest = Describe(_ownCopies) ?? throw new RequestException(engine.LastError());
        engine.Watcher.Touched.Clear();
    }

    /// <summary>Waits for the end of a transaction: until then, no other caller could see its work.</summary>
    public void Review()
    {
        var touched = engine.Watcher.Touched;
        if (touched.Count == 0 || !engine.IsAutoCommit)
        {
            return;
        }

        if (_afterSetUp is null)
        {
            touched.Clear();
            return;
        }

        using var noWait = engine.Busy.Shorten(0);
        var now = Describe(ownCopies: null);
        var wrote = _ownCopies.Overlaps(touched);
        engine.Watcher.Marks |= wrote || !AreSame(now, _latest) ? SessionStatus.Changed : SessionStatus.None;
        _wroteToOwnCopy |= wrote;
        _differs = !AreSame(now, _afterSetUp);
        _latest = now;
        if (now is not null)
        {
            touched.Clear();
        }
    }

    private static bool AreSame(List<string>? left, List<string>? right) => left is not null && right is not null && left.SequenceEqual(right);

    /// <summary>Null if SQLite cannot tell now.</summary>
    private List<string>? Describe(HashSet<string>? ownCopies)
    {
        var objects = new List<string>();
        foreach (var (name, file) in engine.Schemas.List().Skip(1))
        {
            if (name != "temp")
            {
                objects.Add($"{name}\0{file}");
                ownCopies?.UnionWith(file.Length == 0 ? [name] : []);
            }
            else if (engine.ReadRows("select name, sql from temp.sqlite_schema order by 1, 2", AddTemporary) != NativeSqlite.Done)
            {
                return null;
            }
        }

        return objects;

        void AddTemporary(SqliteRow row)
        {
            objects.Add(row.Text(1));
            ownCopies?.Add($"temp.{row.Text(0)}");
        }
    }
}
