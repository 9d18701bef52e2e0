namespace AsyncDb.Worker.Drivers.Sqlite;

/// <summary>
/// What SQLite's <c>explain</c> shows of an insert, update or delete, with its triggers and the actions of its foreign keys.
/// No call of SQLite's answers these questions.
/// </summary>
internal sealed class ProgramListing
{
    // What an instruction does about a conflict.
    private const int Abort = 2;
    private const int Fail = 3;

    private ProgramListing(List<Instruction> all)
    {
        // The first instruction jumps to a preamble behind the body. The programs of triggers follow, each numbered from zero.
        var body = all[..Math.Clamp(all[0].P2, 1, all.Count)];
        var triggers = all.Skip(1).SkipWhile(step => step.Address != 0).ToList();
        var fromFirstWrite = body.SkipWhile(step => !step.Writes && step.Name != "Program").ToList();
        var deferredCounts = all.FindAll(step => step is { Name: "FkCounter", P1: not 0 });

        WritesVirtualTable = all.Exists(step => step.Name == "VUpdate");
        TargetsVirtualTable = body.Exists(step => step.Name == "VUpdate");
        MayOffsetDeferredKeys = deferredCounts.Exists(step => step.P2 > 0) && deferredCounts.Exists(step => step.P2 < 0);
        MayKeepUncountedRows = all.Exists(step => step.OnConflict == Fail)
            && (triggers.Exists(step => step.Writes) || (triggers.Count > 0 && body.Exists(step => step.Name == "Delete")));
        HasJournal = all.Exists(step => step.MayAbort) && fromFirstWrite.Exists(step => step.ShowsSeveralWrites);
        WritesLast = fromFirstWrite.TrueForAll(step => step.OnlyStores);
    }

    /// <summary>Such a table may put its own writes off until the commit, as full-text search does.</summary>
    public bool WritesVirtualTable { get; }

    /// <summary>The statement itself writes to one, and not only a trigger.</summary>
    public bool TargetsVirtualTable { get; }

    /// <summary>
    /// It can both raise and lower the count of deferred violations. Adopting old orphans then leaves the count below zero,
    /// which SQLite does not show, and which would excuse a later statement's violations.
    /// </summary>
    public bool MayOffsetDeferredKeys { get; }

    /// <summary>It can stop with <c>fail</c> after a change that <c>changes()</c> leaves out.</summary>
    public bool MayKeepUncountedRows { get; }

    /// <summary>SQLite can undo it inside a transaction. It provides for that only if a statement writes several times and may abort.</summary>
    public bool HasJournal { get; }

    /// <summary>It writes one row, after everything that can fail.</summary>
    public bool WritesLast { get; }

    /// <summary>Null if SQLite gives no listing; <paramref name="code"/> then says why. It sets <c>changes()</c> to zero.</summary>
    public static ProgramListing? Read(SqliteEngine engine, string sql, out int code)
    {
        var all = new List<Instruction>();
        code = engine.ReadRows($"explain {sql}", row => all.Add(new(row.Int32(0), row.Text(1), row.Int32(2), row.Int32(3), row.Int32(6))));
        return code == NativeSqlite.Done && all.Count > 0 ? new ProgramListing(all) : null;
    }

    private sealed record Instruction(int Address, string Name, int P1, int P2, int P5)
    {
        public bool Writes => Name is "Insert" or "IdxInsert" or "Delete" or "IdxDelete" or "Clear" or "VUpdate";

        public int OnConflict => Name is "Halt" or "HaltIfNull" ? P2 : Name == "VUpdate" ? P5 : 0;

        public bool MayAbort => OnConflict == Abort || Name is "Function" or "PureFunc" or "VUpdate";

        // A trigger, a returning clause, or the end of a loop.
        public bool ShowsSeveralWrites => Name is "Program" or "ResultRow" || (Name is "Next" or "Prev" or "VNext" or "Goto" && P2 < Address);

        public bool OnlyStores => Writes || this is { Name: "Halt", P1: NativeSqlite.Ok }
            || Name is "Column" or "Rowid" or "NewRowid" or "MakeRecord" or "IsNull" or "NotNull" or "Le"
                or "OpenWrite" or "FinishSeek" or "Close" or "Noop";
    }
}
