using AsyncDb.Processes;

namespace AsyncDb;

/// <summary>How workers are started. Any number of handles and pools may share one.</summary>
public sealed class WorkerTemplate : IAsyncDisposable
{
    private const long LeastMemoryBytes = 48 << 20;

    private readonly SpareWorkers _spares;

    /// <summary>Makes a template that starts workers the default way.</summary>
    public WorkerTemplate() => _spares = new SpareWorkers(this);

    /// <summary>The program and arguments that start a worker for this app. Put a wrapper in front of them for <see cref="Command"/>.</summary>
    /// <exception cref="InvalidOperationException">The app is trimmed, and has not called <see cref="WorkerHost.RunIfWorker"/>.</exception>
    public static IReadOnlyList<string> DefaultCommand
    {
        get
        {
            try
            {
                return [.. WorkerCommand.Default];
            }
            catch (RequestException refusal)
            {
                throw new InvalidOperationException(refusal.Message);
            }
        }
    }

    /// <summary>The program and its arguments, instead of <see cref="DefaultCommand"/>: any that speaks the protocol on its stdin and stdout.</summary>
    public IReadOnlyList<string>? Command { get; init => field = value?.ToArray(); }

    /// <summary>Changes to the environment that workers inherit. A null value removes a variable.</summary>
    public IReadOnlyDictionary<string, string?>? Environment { get; init => field = value?.ToDictionary(); }

    /// <summary>
    /// How much memory a worker may use; at least 48 MiB. A request that asks for more fails with <see cref="ErrorKind.Limit"/>,
    /// and that is fatal if the process has already grown past the limit.
    /// </summary>
    public long? MemoryLimitBytes { get; init; }

    /// <summary>How many workers to keep started ahead of need, from the first open or <see cref="StartSparesAsync"/> on.</summary>
    public int Spares { get; init; }

    /// <summary>Starts the spares now, and ends when they are ready.</summary>
    /// <param name="cancellationToken">Stops the wait, not the spares.</param>
    /// <exception cref="AsyncDbException">A worker could not be started.</exception>
    public Task StartSparesAsync(CancellationToken cancellationToken = default)
    {
        Validate();
        return _spares.WhenReadyAsync(cancellationToken);
    }

    /// <summary>Stops the spares. Handles that are open live on, and later ones start workers of their own.</summary>
    public ValueTask DisposeAsync() => new(_spares.StopAsync());

    internal WorkerProcess? TakeSpare(string? folder) => _spares.Take(folder);

    internal void Replenish() => _spares.Replenish();

    internal void Validate()
    {
        OptionChecks.Range(Spares, 0, 1024, "WorkerTemplate.Spares");
        OptionChecks.Range(MemoryLimitBytes, LeastMemoryBytes, long.MaxValue, "WorkerTemplate.MemoryLimitBytes");
        OptionChecks.NoNulls(Command, "WorkerTemplate.Command");
        if (Command is [] or ["", ..])
        {
            throw new ArgumentException("WorkerTemplate.Command names no program. Leave it null for the default.");
        }
    }
}
