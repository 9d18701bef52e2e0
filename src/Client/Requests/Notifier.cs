using AsyncDb.Callbacks;
using AsyncDb.Functions;
using AsyncDb.Names;
using AsyncDb.Sql;
using AsyncDb.Telemetry;

namespace AsyncDb.Requests;

/// <summary>Everything that calls the app back: requests' callbacks, <c>OnError</c> and <c>OnEvent</c>, one at a time.</summary>
internal sealed class Notifier
{
    private readonly SynchronizationContext? _context;
    private readonly CallbackRunner _runner;
    private volatile Action<AsyncDbException>? _onError;
    private long _queuedEvents;
    private long _queuedEventBytes;

    /// <summary>Call it on the thread that opens, whose context is the default.</summary>
    public Notifier(DbOptions options, string dsn)
        : this(
            options, new Lazy<SqlDialect>(() => DatabaseName.DialectOf(dsn)),
            options.CallbackContext ?? SynchronizationContext.Current, new AppLog(options.LoggerFactory), new Recorder())
    {
    }

    private Notifier(DbOptions options, Lazy<SqlDialect> dialect, SynchronizationContext? context, AppLog log, Recorder recorder)
    {
        (Options, _context, Log, Recorder) = (options, context, log, recorder);
        Dialect = dialect;
        _runner = new CallbackRunner(context);
        _onError = options.OnError;
        Order = NewOrder();
    }

    public DbOptions Options { get; }

    /// <summary>Of the database that the requests go to. Lazy, since opening a handle does not read its name on the caller's thread.</summary>
    public Lazy<SqlDialect> Dialect { get; }

    public AppLog Log { get; }

    public Recorder Recorder { get; }

    public CallbackOrder Order { get; }

    public AppValues AppValues => field ??= new(() => Options.FunctionSerializer is { } type ? (IFunctionSerializer?)Activator.CreateInstance(type) : null);

    public Action<AsyncDbException>? OnError { get => _onError; set => _onError = value; }

    /// <summary>See <see cref="CallbackRunner.CanBeWaitedFor"/>.</summary>
    public bool CanBeWaitedFor => _runner.CanBeWaitedFor;

    /// <summary>A separate order on the same runner, for requests that must not wait for the callbacks of others.</summary>
    public CallbackOrder NewOrder() => new(_runner);

    /// <summary>Another on the same context and log, with a runner and an <see cref="OnError"/> of its own. Safe on any thread.</summary>
    public Notifier NewSibling() => new(Options, Dialect, _context, Log, Recorder);

    /// <summary>Runs an action of our own after what has been posted so far.</summary>
    public void Post(Action action) => _runner.Post(action);

    /// <summary>Runs the app's callback, on the runner, and reports it if it throws.</summary>
    public void Invoke<T>(Action<T> callback, T argument, Caller site)
    {
        try
        {
            callback(argument);
        }
        catch (Exception exception)
        {
            var message = $"A callback threw {exception.GetType()}: {exception.Message}";
            var error = new AsyncDbException(new ErrorInfo(ErrorKind.Usage, Outcome.Unknown, message), site, exception);
            Log.CallbackThrew(error, isHeardElsewhere: OnError is not null);
            InvokeOnError(error);
        }
    }

    /// <summary>Tells <c>OnError</c>, on the runner.</summary>
    public void InvokeOnError(AsyncDbException error)
    {
        try
        {
            OnError?.Invoke(error);
        }
        catch (Exception exception)
        {
            Log.CallbackThrew(exception, isHeardElsewhere: false);
        }
    }

    /// <summary>Tells <c>OnError</c> once the callbacks of all requests so far have run.</summary>
    public void ReportFatal(AsyncDbException error) => Order.Fill(Order.Reserve(), () => InvokeOnError(error));

    /// <summary>Queues an event for <c>OnEvent</c>, or gives the limit that it would pass.</summary>
    public ErrorInfo? TryPostEvent(object?[] values, long bytes, Caller site)
    {
        if (Options.OnEvent is not { } onEvent)
        {
            return null;
        }

        var passed = Volatile.Read(ref _queuedEvents) >= Options.MaxQueuedEvents ? $"{Options.MaxQueuedEvents} of DbOptions.MaxQueuedEvents"
            : Volatile.Read(ref _queuedEventBytes) > Options.MaxResultBytes ? $"{Options.MaxResultBytes} bytes of DbOptions.MaxResultBytes"
            : null;
        if (passed is not null)
        {
            return new ErrorInfo(ErrorKind.Limit, Outcome.Unknown, $"The events waiting for OnEvent passed the {passed}, so the function was cancelled and its later events dropped.");
        }

        CountEvent(1, bytes);
        Post(() =>
        {
            CountEvent(-1, -bytes);
            Invoke(onEvent, values, site);
        });
        return null;
    }

    /// <summary>Ends when the callbacks posted so far have run; at once where waiting for them could deadlock.</summary>
    public Task DrainAsync(bool mayWait)
    {
        if (!mayWait)
        {
            return Task.CompletedTask;
        }

        var drained = new TaskCompletionSource(TaskCreationOptions.RunContinuationsAsynchronously);
        Post(drained.SetResult);
        return drained.Task;
    }

    private void CountEvent(int count, long bytes)
    {
        Interlocked.Add(ref _queuedEvents, count);
        Interlocked.Add(ref _queuedEventBytes, bytes);
    }
}
