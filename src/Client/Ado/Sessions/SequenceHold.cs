namespace AsyncDb.Ado.Sessions;

/// <summary>
/// Keeps a lease only for the sake of <c>currval</c> and <c>lastval</c>. When others wait for a worker it reads the session's
/// values, which is too slow to do after every insert, and gives the lease back.
/// </summary>
internal sealed class SequenceHold : IDisposable
{
    // A connection that is never idle at a tick still takes turns after this many.
    private const int MaxTicksWhileWanted = 5;

    // After so long an idle connection gives its worker up unasked, and the timer stops.
    private const int MaxTicksResting = 500;

    private static readonly TimeSpan Tick = TimeSpan.FromMilliseconds(20);

    private readonly DbPool _pool;
    private readonly DbLease _lease;
    private readonly SequenceValues _earlier;
    private readonly Timer _timer;

    // _gate guards the fields below.
    private readonly Lock _gate = new();
    private bool _isResting;
    private int _ticksWhileWanted;
    private int _ticksResting;
    private Task<SequenceValues>? _yielding;

    public SequenceHold(DbPool pool, DbLease lease, SequenceValues earlier)
    {
        (_pool, _lease, _earlier) = (pool, lease, earlier);

        // Weakly, so that a connection that is dropped inside a transaction is still collected, and its lease returned.
        _timer = new Timer(static hold => (((WeakReference)hold!).Target as SequenceHold)?.OnTick(), new WeakReference(this), Tick, Tick);
    }

    /// <summary>The connection runs nothing and has no transaction, until <see cref="Resume"/>.</summary>
    public void Rest()
    {
        lock (_gate)
        {
            (_isResting, _ticksResting) = (true, 0);
            if (_ticksWhileWanted >= MaxTicksWhileWanted)
            {
                _yielding ??= YieldAsync();
            }
        }
    }

    /// <summary>Null if the lease is still the connection's. Otherwise it gives the values, and does not fault.</summary>
    public Task<SequenceValues>? Resume()
    {
        lock (_gate)
        {
            _isResting = false;
            return _yielding;
        }
    }

    public void Dispose() => _timer.Dispose();

    private void OnTick()
    {
        var isWanted = _pool.Stats is { Queued: > 0, Idle: 0 };
        lock (_gate)
        {
            _ticksWhileWanted = isWanted ? _ticksWhileWanted + 1 : 0;
            if (_isResting && (isWanted || ++_ticksResting >= MaxTicksResting))
            {
                _yielding ??= YieldAsync();
            }
        }
    }

    private async Task<SequenceValues> YieldAsync()
    {
        _timer.Dispose();
        try
        {
            return await _earlier.WithThoseOfAsync(_lease.Handle).ConfigureAwait(false);
        }
        catch (AsyncDbException)
        {
            // Older values could be wrong answers now; with none, the two functions fail.
            return SequenceValues.None;
        }
        finally
        {
            _ = _lease.Handle.CloseAsync();
        }
    }
}
