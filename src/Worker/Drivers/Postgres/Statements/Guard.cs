namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// A prepared query about what a shortcut relies on. Most give no rows, and fail once another session has changed that. The server
/// then skips the statement behind them.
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
