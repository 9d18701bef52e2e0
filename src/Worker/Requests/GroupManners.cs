namespace AsyncDb.Worker.Requests;

/// <summary>
/// Keeps a batch or function that spoils shared commits from being run twice each time. Each group that it spoils doubles the
/// number of times that it then runs alone. A race between sessions costs only time.
/// </summary>
internal sealed class GroupManners
{
    private const int MaxSoloRuns = 256;

    private int _penalty;
    private int _soloRuns;

    public bool OwesSoloRuns => _soloRuns > 0;

    /// <summary>Whether this run is to be alone.</summary>
    public bool TakeSoloRun() => OwesSoloRuns && _soloRuns-- > 0;

    public void Note(bool hasSpoiledGroup)
    {
        _soloRuns = hasSpoiledGroup ? _penalty : 0;
        _penalty = hasSpoiledGroup ? Math.Min((2 * _penalty) + 1, MaxSoloRuns) : _penalty / 2;
    }
}
