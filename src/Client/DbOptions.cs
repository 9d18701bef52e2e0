using System.Diagnostics.CodeAnalysis;
using AsyncDb.Platform;
using AsyncDb.Protocol;
using Microsoft.Extensions.Logging;

namespace AsyncDb;

/// <summary>How a handle behaves. The values are checked when they are first used.</summary>
public sealed record DbOptions
{
    private const int DefaultLimitBytes = 512 << 20;

    /// <summary>How long the worker may send nothing while an answer is owed, the connect included. Passing it is fatal. None by default.</summary>
    public TimeSpan? ActivityTimeout { get; init; }

    /// <summary>How long starting the worker and connecting may take, and also closing once the queue is done. 30 seconds by default.</summary>
    public TimeSpan ConnectTimeout { get; init; } = TimeSpan.FromSeconds(30);

    /// <summary>How long a cancelled request may run on before its session is ended by force. 2 seconds by default.</summary>
    public TimeSpan CancelGrace { get; init; } = TimeSpan.FromSeconds(2);

    /// <summary>
    /// How long requests wait behind a stream that is not being read, or behind rows that are not being produced, before
    /// they fail: the loop may be waiting for them. 5 seconds by default.
    /// </summary>
    public TimeSpan StallTimeout { get; init; } = TimeSpan.FromSeconds(5);

    /// <summary>Attributes to set on connecting, after <see cref="OnConnectSql"/>.</summary>
    public IReadOnlyDictionary<string, object?>? Attributes { get; init; }

    /// <summary>SQL to run on connecting, in order. A failure fails the connect.</summary>
    public IReadOnlyList<string>? OnConnectSql { get; init; }

    /// <summary>Hears that the connect succeeded or failed, before any request's callback.</summary>
    public Action<Reply<bool>>? OnConnect { get; init; }

    /// <summary>Hears each non-fatal error after its request's callback, and a fatal one once, after everything queued has failed.</summary>
    public Action<AsyncDbException>? OnError { get; init; }

    /// <summary>Hears what functions pass to <see cref="WorkerContext.Emit"/>.</summary>
    public Action<object?[]>? OnEvent { get; init; }

    /// <summary>Where callbacks run. By default the context that is current at open, and without one the thread pool.</summary>
    public SynchronizationContext? CallbackContext { get; init; }

    /// <summary>Whether queued requests may share a snapshot, a commit or a round trip. Results are the same either way. On by default.</summary>
    public bool Batching { get; init; } = true;

    /// <summary>How much memory unanswered requests may hold before further ones are refused. 512 MiB by default.</summary>
    public long MaxQueuedBytes { get; init; } = DefaultLimitBytes;

    /// <summary>How large a result that is not streamed may be. 512 MiB by default.</summary>
    public long MaxResultBytes { get; init; } = DefaultLimitBytes;

    /// <summary>How large one request, row, event or function result may be. 512 MiB by default, and 1 GiB at most.</summary>
    public long MaxMessageBytes { get; init; } = DefaultLimitBytes;

    /// <summary>How many events may wait for <see cref="OnEvent"/> before the function that emits more is cancelled. 1,000,000 by default.</summary>
    public int MaxQueuedEvents { get; init; } = 1_000_000;

    /// <summary>How many prepared statements the worker keeps; 0 for none. 256 by default.</summary>
    public int StatementCacheSize { get; init; } = 256;

    /// <summary>Whether queries and writes reach a server with the calling file and line in a comment, for its logs. Off by default.</summary>
    public bool CallerComments { get; init; }

    /// <summary>
    /// An <see cref="IFunctionSerializer"/> for the arguments and results of functions that are not plain values. By default
    /// System.Text.Json, except in an app that is trimmed or compiled ahead of time, which has to set it.
    /// </summary>
    [DynamicallyAccessedMembers(DynamicallyAccessedMemberTypes.PublicParameterlessConstructor)]
    public Type? FunctionSerializer { get; init; }

    /// <summary>How the worker is started.</summary>
    public WorkerTemplate? Template { get; init; }

    /// <summary>Where to log. Nothing is logged without one.</summary>
    public ILoggerFactory? LoggerFactory { get; init; }

    /// <summary>Set by a pool for its workers.</summary>
    internal PooledSettings? Pooled { get; init; }

    /// <summary>The folder that every worker's relative paths start from: the one that is current at the first <see cref="Validate"/>.</summary>
    internal string? Folder { get; init; }

    internal static DbOptions Default { get; } = new();

    /// <summary>Throws an <see cref="ArgumentException"/> that names the option at fault. Gives a copy that the app cannot change.</summary>
    internal DbOptions Validate()
    {
        OptionChecks.Duration(ActivityTimeout, "DbOptions.ActivityTimeout");
        OptionChecks.Duration(ConnectTimeout, "DbOptions.ConnectTimeout");
        OptionChecks.Duration(CancelGrace, "DbOptions.CancelGrace");
        OptionChecks.Duration(StallTimeout, "DbOptions.StallTimeout");
        OptionChecks.Range(MaxQueuedBytes, 1, long.MaxValue, "DbOptions.MaxQueuedBytes");
        OptionChecks.Range(MaxResultBytes, 1, long.MaxValue, "DbOptions.MaxResultBytes");
        OptionChecks.Range(MaxMessageBytes, 1, Wire.MaxMessageBytes, "DbOptions.MaxMessageBytes");
        OptionChecks.Range(MaxQueuedEvents, 1, int.MaxValue, "DbOptions.MaxQueuedEvents");
        OptionChecks.Range(StatementCacheSize, 0, int.MaxValue, "DbOptions.StatementCacheSize");
        OptionChecks.NoNulls(OnConnectSql, "DbOptions.OnConnectSql");
        Template?.Validate();
        if (FunctionSerializer is { } type
            && (!type.IsAssignableTo(typeof(IFunctionSerializer)) || type.IsAbstract || type.ContainsGenericParameters || type.GetConstructor([]) is null))
        {
            throw new ArgumentException($"DbOptions.FunctionSerializer is {type}. It has to be an IFunctionSerializer with a public constructor that takes nothing.");
        }

        return this with
        {
            OnConnectSql = OnConnectSql?.ToArray(),
            Attributes = Attributes?.ToDictionary(),
            Folder = Folder ?? WorkingFolder.Current,
        };
    }
}
