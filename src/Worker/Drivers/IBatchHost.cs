using AsyncDb.Sql;
using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers;

/// <summary>What the session offers a driver that runs several requests together. Replies go out in the order of the requests.</summary>
internal interface IBatchHost
{
    /// <summary>
    /// The statement of a request that may join a batch: an exec, not streamed or cancelled, of one
    /// <see cref="StatementKind.Query"/> or <see cref="StatementKind.Write"/> that no rule of the session stands against.
    /// </summary>
    SqlStatement? BatchableStatement(WorkerRequest request);

    /// <summary>Whether it is a whole transaction that may share a commit, which it does behind a savepoint.</summary>
    bool IsGroupableBlock(WorkerRequest request);

    /// <summary>The arguments of such a request, valid until the next call. Throws if they do not fit its placeholders.</summary>
    Arguments ArgumentsOf(WorkerRequest request);

    /// <summary>Runs and answers a request the ordinary way.</summary>
    void RunAlone(WorkerRequest request);

    /// <summary>
    /// Answers a request whose statement the driver has sent already. <paramref name="writeResult"/> stands in for
    /// <see cref="Driver.Execute"/>, and what it throws is the request's error.
    /// </summary>
    void Answer(WorkerRequest request, Action writeResult);
}
