using AsyncDb.Callbacks;
using AsyncDb.Functions;
using AsyncDb.Names;
using AsyncDb.Processes;
using AsyncDb.Protocol;
using AsyncDb.Requests;
using AsyncDb.Sessions;
using AsyncDb.Timing;
using AsyncDb.Values;

namespace AsyncDb.Pooling;

/// <summary>Starts links with a pool's name, set-up and password, for the pool itself and for whatever needs a session beside it.</summary>
internal sealed class Connector
{
    public static readonly Caller NoCaller = new(string.Empty, 0);

    public Connector(string dsn, PoolOptions pool, Notifier notifier)
    {
        StartAssemblies.Load();
        (Pool, Notifier) = (pool, notifier);
        Backoff = new Backoff(pool.ReconnectDelay, pool.MaxReconnectDelay);
        try
        {
            Name = ConnectSettings.ReadRootedName(dsn, Options);
        }
        catch (RequestException refusal)
        {
            NameError = refusal.Error with { Kind = ErrorKind.Connect, Outcome = Outcome.NotRun, IsFatal = true };
        }

        if (pool.InitFunction is not null || pool.SqlFunctions is { Count: > 0 })
        {
            HotReload.Watch(notifier.Log);
        }
    }

    /// <summary>Whether its set-up may give SQL the means to call the app's code.</summary>
    public bool HasAppFunctions => Pool is not { InitFunction: null, SqlFunctions: null or { Count: 0 } };

    public PoolOptions Pool { get; }

    public Notifier Notifier { get; }

    public DbOptions Options => Notifier.Options;

    /// <summary>The pauses between failed connects.</summary>
    public Backoff Backoff { get; }

    /// <summary>Null if it could not be read.</summary>
    public DatabaseName? Name { get; }

    public ErrorInfo? NameError { get; }

    /// <summary>Checks both, and gives options that hold the whole set-up and no list that the app can still change.</summary>
    public static DbOptions OptionsOfWorkers(PoolOptions pool, DbOptions options)
    {
        pool = pool.Validate();
        options = options.Validate();
        if (options.Attributes?.Any(TurnsAutoCommitOff) == true)
        {
            throw new ArgumentException("A pool's callers share sessions, so DbOptions.Attributes cannot turn AutoCommit off. Use a scope, or set it on a lease.", nameof(options));
        }

        return options with
        {
            Attributes = OptionChecks.CopyOf(options.Attributes),
            Pooled = new PooledSettings
            {
                ConnectionSetup = pool.ConnectionSetup is { } setup ? FunctionName.Of(setup) : null,
                InitFunction = pool.InitFunction is { } init ? NameOf(init, "PoolOptions.InitFunction") : null,
                SqlFunctions = [.. pool.SqlFunctions?.Select(entry => new NamedArg(entry.Key, NameOf(entry.Value, "PoolOptions.SqlFunctions"))) ?? []],
                OnDisconnectSql = [.. pool.OnDisconnectSql ?? []],
                RetireAboveBytes = pool.RetireAboveBytes ?? 0,
            },
        };
    }

    /// <summary>Gives a link whose connect is under way; at once unless a password has to be fetched.</summary>
    /// <param name="token">Stops the fetch.</param>
    /// <param name="worker">Where to open it, if not in a worker of its own.</param>
    /// <exception cref="RequestException">The name is wrong, or the password could not be had.</exception>
    public async ValueTask<SessionLink> StartAsync(CancellationToken token, WorkerLink? worker = null)
    {
        var name = Name ?? throw new RequestException(NameError!);
        if (Pool.PasswordProvider is { } provider)
        {
            name = name.WithPassword(await FetchPasswordAsync(provider, token).ConfigureAwait(false));
        }

        return SessionLink.OpenIn(worker ?? new WorkerLink(Notifier, isShared: false), name, NoCaller);
    }

    /// <summary>Runs one of the pool's hooks where callbacks run. Call it with no lock held.</summary>
    public void Tell(Action<AsyncDbException> hook, AsyncDbException error) => Notifier.Post(() => Notifier.Invoke(hook, error, NoCaller));

    private static bool TurnsAutoCommitOff(KeyValuePair<string, object?> attribute) =>
        attribute.Key.Equals("AutoCommit", StringComparison.OrdinalIgnoreCase) && !(ValueConverter.TryConvert<bool>(attribute.Value, out var isOn) && isOn);

    private static string NameOf(Delegate? function, string option)
    {
        try
        {
            return FunctionName.Of(function ?? throw new ArgumentException($"{option} holds a null.", option));
        }
        catch (RequestException refusal)
        {
            throw new ArgumentException($"{option} cannot be used. {refusal.Message}", option);
        }
    }

    private async Task<string> FetchPasswordAsync(Func<CancellationToken, ValueTask<string>> provider, CancellationToken token)
    {
        using var limit = CancellationTokenSource.CreateLinkedTokenSource(token);
        limit.CancelAfter(OptionChecks.Finite(Options.ConnectTimeout) ?? Timeout.InfiniteTimeSpan);
        var limitToken = limit.Token;
        string what;
        try
        {
            Task<string> fetch;

            // A worker serves everyone, so it is not started in the name of the caller that happened to need it.
            using (ExecutionContext.SuppressFlow())
            {
                fetch = Task.Run(() => provider(limitToken).AsTask(), CancellationToken.None);
            }

            if (await fetch.WaitAsync(limitToken).ConfigureAwait(false) is { } password)
            {
                return password;
            }

            what = "gave null.";
        }
        catch (Exception error)
        {
            what = limit.IsCancellationRequested
                ? $"gave no password within the {Durations.Format(Options.ConnectTimeout)} of DbOptions.ConnectTimeout."
                : $"threw {error.GetType()}: {error.Message}";
        }

        throw new RequestException(new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, $"PoolOptions.PasswordProvider {what}") { IsTransient = true });
    }
}
