namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// A prepared query without rows, which fails once another session has changed what a shortcut relies on. The server then skips
/// the statement behind it.
/// </summary>
internal sealed class Guard(string name, string sql)
{
    private bool _isPrepared;

    public string Name => name;

    public void Write(MessageWriter output)
    {
        if (!_isPrepared)
        {
            output.CloseStatement(name);
            output.Parse(name, sql, []);
            _isPrepared = true;
        }

        output.RunPreparedAside(name);
    }

    /// <summary>The server may not have it.</summary>
    public void Forget() => _isPrepared = false;
}
