namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// Tells whether a group's queries have met anything that its guards did not see. To use a new or changed table, function,
/// operator or cast, the server has to look it up in the catalog, and it counts those lookups, even if the thing is dropped again.
/// </summary>
internal sealed class CatalogWatch(string guardName, string countsName)
{
    /// <summary>Gives a row if the server does not count.</summary>
    public const string Obstacle =
        "select where not pg_catalog.current_setting('track_counts')::pg_catalog.bool or pg_catalog.current_setting('ignore_system_indexes')::pg_catalog.bool";

    /// <summary>A query on one of these may move the counts itself.</summary>
    public static readonly string[] Tables = ["pg_class", "pg_proc", "pg_operator", "pg_cast"];

    // A guard that runs between the counts must not use these.
    private static readonly string[] Indexes = ["pg_class_oid_index", "pg_proc_oid_index", "pg_operator_oprname_l_r_n_index", "pg_cast_source_target_index"];

    public static readonly string Counts =
        "select " + string.Join(", ", Indexes.Select(static index => $"pg_catalog.pg_stat_get_xact_numscans('pg_catalog.{index}'::pg_catalog.regclass)"));

    private readonly Guard _guard = SharingCheck.NewSessionGuard(guardName);
    private readonly Guard _counts = new(countsName, Counts);
    private byte[] _atStart = [];

    public void WriteStart(MessageWriter output)
    {
        _guard.Write(output);
        _counts.Write(output);
    }

    public void WriteEnd(MessageWriter output) => _counts.Write(output);

    /// <summary>Reads up to the end of what <see cref="WriteStart"/> wrote. False after an error.</summary>
    public bool ReadStart(ServerLink link) => (_atStart = ReadCounts(link)).Length > 0;

    /// <summary>Reads up to the end of what <see cref="WriteEnd"/> wrote. True if nothing was looked up in between.</summary>
    public bool ReadEnd(ServerLink link) => ReadCounts(link).AsSpan().SequenceEqual(_atStart);

    /// <summary>The server may not have its statements.</summary>
    public void Forget()
    {
        _guard.Forget();
        _counts.Forget();
    }

    private static byte[] ReadCounts(ServerLink link)
    {
        byte[] row = [];
        while (true)
        {
            switch (link.Read())
            {
                case ServerMessage.DataRow:
                    row = link.Body.Rest.ToArray();
                    break;
                case ServerMessage.CommandComplete when row.Length > 0:
                    return row;
                case ServerMessage.Error:
                    return [];
            }
        }
    }
}
