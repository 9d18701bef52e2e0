namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>Asks about the databases of a connection: <c>main</c>, <c>temp</c> and those that are attached. It takes no lock.</summary>
internal sealed unsafe class SqliteSchemas(nint db)
{
    private const int PagesWrittenStatus = 9;
    private const int HasMovedControl = 20;
    private const int DataVersionControl = 35;
    private const int NoTransaction = 0;
    private const int WriteTransaction = 2;

    public bool AreLocked => NativeSqlite.TransactionState(db, null) != NoTransaction;

    public bool IsWriting => NativeSqlite.TransactionState(db, null) == WriteTransaction;

    /// <summary>A number that changes with every commit of this connection, and with no other's.</summary>
    public long CommitMark
    {
        get
        {
            int pages, highest;
            _ = NativeSqlite.DatabaseStatus(db, PagesWrittenStatus, &pages, &highest, 0);
            long mark = pages;

            // A database in memory writes no pages, and has no other writer.
            for (var index = 0; NameOf(index) is var name && name is not null; index++)
            {
                mark += HasFile(name) ? 0 : Control(name, DataVersionControl);
            }

            return mark;
        }
    }

    /// <summary>A number that changes when this connection finds that anyone has committed to the main database.</summary>
    public int DataVersion => Control(NameOf(0), DataVersionControl);

    /// <summary>Those that are open. The file is empty for one that only this connection has.</summary>
    public List<(string Name, string File)> List()
    {
        var schemas = new List<(string, string)>();
        for (var index = 0; NativeSqlite.ToText(NameOf(index)) is { } name; index++)
        {
            if (NativeSqlite.ToText(NativeSqlite.FileName(db, NameOf(index))) is { } file)
            {
                schemas.Add((name, file));
            }
        }

        return schemas;
    }

    /// <summary>The path of an open file that is no longer at that path; otherwise null.</summary>
    public string? FindMovedFile(bool mainOnly)
    {
        for (var index = 0; (index == 0 || !mainOnly) && NameOf(index) is var name && name is not null; index++)
        {
            if (HasFile(name) && Control(name, HasMovedControl) != 0)
            {
                return NativeSqlite.ToText(NativeSqlite.FileName(db, name));
            }
        }

        return null;
    }

    private byte* NameOf(int index) => NativeSqlite.SchemaName(db, index);

    private bool HasFile(byte* name) => NativeSqlite.FileName(db, name) is var file && file is not null && *file != 0;

    private int Control(byte* name, int operation)
    {
        var value = 0;
        return NativeSqlite.FileControl(db, name, operation, &value) == NativeSqlite.Ok ? value : 0;
    }
}
