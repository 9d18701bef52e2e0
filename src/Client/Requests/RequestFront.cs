using System.Diagnostics.CodeAnalysis;
using System.Text;
using AsyncDb.Callbacks;
using AsyncDb.Functions;
using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Requests;

/// <summary>
/// Turns calls into requests and gives them to a sink. Every executor is a thin layer over one. A call that is refused here
/// fails the way any other request does: through its Task or callback.
/// </summary>
internal sealed class RequestFront(IRequestSink sink, Notifier notifier, CallbackOrder order)
{
    [ThreadStatic]
    private static FrameBuffer? _scratch;

    public Notifier Notifier => notifier;

    public Stragglers Stragglers { get; } = new();

    public ExecRequest Exec(Statement sql, Caller site) => new(sql, notifier, site);

    public ValueRequest<T> Value<T>(FrameType type, string text, Caller site) => new(type, text, notifier, site);

    public InputRequest ExecMany(Statement sql, IEnumerable<object?[]> rows, Caller site) =>
        new(FrameType.ExecMany, sql, new RowSource(rows ?? throw new ArgumentNullException(nameof(rows))), notifier, site);

    public InputRequest CopyIn(Statement sql, Stream source, Caller site, CancellationToken token) =>
        new(FrameType.CopyIn, sql, new StreamSource(source ?? throw new ArgumentNullException(nameof(source)), token), notifier, site);

    /// <summary>Runs a request for a Task. <paramref name="function"/>, if given, becomes its text.</summary>
    public Task<T> RunAsync<T>(Request<T> request, ReadOnlySpan<object?> args, CancellationToken token, Delegate? function = null)
    {
        var task = request.AsTask(token);
        Submit(request, TryEncode(request, args, function));
        if (request is InputRequest input)
        {
            Stragglers.Add(input, input.Answered);
        }

        return task;
    }

    /// <summary>Runs a request that keeps its own result.</summary>
    public void Start(Request request, ReadOnlySpan<object?> args) => Submit(request, TryEncode(request, args, null));

    /// <summary>Runs a request for a callback.</summary>
    public void Run<T>(Request<T> request, ReadOnlySpan<object?> args, Action<Reply<T>> callback, Delegate? function = null)
    {
        // Encoded first: an argument that throws must not leave a place in the order empty.
        var refusal = TryEncode(request, args, function);
        request.AsCallback(callback, order);
        Submit(request, refusal);
    }

    /// <summary>With <paramref name="options"/> the function runs in a transaction.</summary>
    public Task<T> FuncAsync<T>(Delegate function, ReadOnlySpan<object?> args, Caller site, CancellationToken token, ScopeOptions? options = null)
    {
        var request = Function<T>(function, options, site);
        var task = RunAsync(request, args, token, function);
        if (request.MayBeSerialized)
        {
            Stragglers.Add(request, task);
        }

        return task;
    }

    public void Func<T>(Delegate function, ReadOnlySpan<object?> args, Action<Reply<T>> callback, Caller site, ScopeOptions? options = null) =>
        Run(Function<T>(function, options, site), args, callback, function);

    public BatchRequest Batch(StatementBatch batch, ScopeOptions options, Caller site)
    {
        ArgumentNullException.ThrowIfNull(batch);
        var request = new BatchRequest(batch, HeaderOf(options), notifier, site) { OnlyReads = options.ReadOnly };
        try
        {
            request.Statement = batch.ToStatement(notifier.Dialect);
        }
        catch (RequestException refusal)
        {
            request.Refusal = refusal.Error;
        }

        return request;
    }

    public IAsyncEnumerable<DbRow> StreamAsync(Statement sql, ReadOnlySpan<object?> args, Caller site, CancellationToken token) =>
        new RowStream(PrepareStream(FrameType.Exec, sql, args, RequestOptions.None, site), token);

    /// <summary>Encodes a stream's arguments now, and gives what starts it.</summary>
    public Func<CancellationToken, StreamRequest> PrepareStream(FrameType type, Statement sql, ReadOnlySpan<object?> args, RequestOptions options, Caller site)
    {
        var model = new StreamRequest(type, sql, notifier, site) { Options = options | RequestOptions.Stream };
        var refusal = TryEncode(model, args, null);
        return token =>
        {
            var request = new StreamRequest(type, model.Statement, notifier, site) { Options = model.Options, Payload = model.Payload };
            request.Watch(token);
            Submit(request, refusal);
            return request;
        };
    }

    public Task<long> CopyOutAsync(Statement sql, Stream destination, Caller site, CancellationToken token)
    {
        ArgumentNullException.ThrowIfNull(destination);
        var request = PrepareStream(FrameType.CopyOut, sql, default, RequestOptions.None, site)(token);
        var copy = CopyOut.RunAsync(request, destination, token);
        Stragglers.Add(request, copy);
        return copy;
    }

    private static BlockHeader HeaderOf(ScopeOptions options)
    {
        ArgumentNullException.ThrowIfNull(options);
        return new BlockHeader(options.Validate().IsolationLevel, options.ReadOnly, options.MaxRetries);
    }

    // The worker makes the function's first argument without naming its type.
    [DynamicDependency(DynamicallyAccessedMemberTypes.NonPublicConstructors, typeof(WorkerTransaction))]
    private FunctionRequest<T> Function<T>(Delegate function, ScopeOptions? options, Caller site)
    {
        ArgumentNullException.ThrowIfNull(function);
        return new(function, options is null ? null : HeaderOf(options), notifier, site) { OnlyReads = options?.ReadOnly == true };
    }

    private void Submit(Request request, ErrorInfo? refusal)
    {
        request.Record();
        if (refusal is null)
        {
            sink.Submit(request);
        }
        else if (TransactionBounds.Of(request, database: null) == TransactionBound.None)
        {
            request.Deliver(refusal);
        }
        else
        {
            // It will not run, but has to hold back the requests behind it.
            request.Stop(new StopCause { Error = refusal });
            sink.Submit(request);
        }
    }

    private ErrorInfo? TryEncode(Request request, ReadOnlySpan<object?> args, Delegate? function)
    {
        try
        {
            if (function is not null)
            {
                request.Statement = FunctionName.Of(function);
                HotReload.Watch(notifier.Log);
            }

            Check(request.Statement);
            if (request.Statement.Template is { } template)
            {
                request.Statement = request.Statement with { Sql = template.Rewrite(request.Text, notifier.Dialect.Value), Template = null };
            }

            CopyRetryStates(request);
            request.Options |= request.Statement.Idempotent ? RequestOptions.Idempotent : RequestOptions.None;
            request.Options |= request.Statement.PlanEachTime ? RequestOptions.PlanEachTime : RequestOptions.None;
            request.Options |= request.Statement.Timeout is null ? RequestOptions.None : RequestOptions.Cancellable;
            request.Payload = args.IsEmpty && !request.TakesArguments ? request.Payload : Encode(args, request);
            CheckSize(request);
            return null;
        }
        catch (RequestException refusal)
        {
            return refusal.Error;
        }
    }

    public static void Check(Statement statement)
    {
        ValueWriter.CheckText(statement.Sql ?? throw RequestException.Usage("The SQL or name is null."), "The SQL or name");
        if ((statement.Timeout <= TimeSpan.Zero && statement.Timeout != Timeout.InfiniteTimeSpan) || statement.MaxRetries < 0)
        {
            throw RequestException.Usage("Statement.Timeout must be longer than zero, and Statement.MaxRetries must not be negative.");
        }
    }

    /// <summary>A pool looks at them on the pipe reader, where the app's collection must not run.</summary>
    private static void CopyRetryStates(Request request)
    {
        try
        {
            if (request.Statement.RetryOnSqlStates is { } states)
            {
                request.Statement = request.Statement with { RetryOnSqlStates = states.ToArray() };
            }
        }
        catch (Exception error)
        {
            throw RequestException.Usage($"Statement.RetryOnSqlStates could not be read. {error.GetType()}: {error.Message}");
        }
    }

    public static byte[] Encode(ReadOnlySpan<object?> args, Request? request = null)
    {
        // Taken away while in use, since a list among the arguments is the app's code and could make a request itself.
        var buffer = _scratch ?? new FrameBuffer();
        _scratch = null;
        if (request is null)
        {
            ValueWriter.WriteList(buffer, args);
        }

        request?.WriteArguments(buffer, args);
        var payload = GC.AllocateUninitializedArray<byte>(buffer.Length);
        buffer.Written.CopyTo(payload);
        buffer.Clear();
        _scratch = buffer;
        return payload;
    }

    private void CheckSize(Request request)
    {
        var limit = notifier.Options.MaxMessageBytes;
        if (request.Payload.Length + (3L * request.Text.Length) > limit
            && (long)request.Payload.Length + Encoding.UTF8.GetByteCount(request.Text) is var size && size > limit)
        {
            throw RequestException.Limit($"The request has {size} bytes, more than the {limit} of DbOptions.MaxMessageBytes.");
        }
    }
}
