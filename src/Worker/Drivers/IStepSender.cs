using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers;

/// <summary>
/// Sends steps of a batch to a server together, as a <em>flight</em>, with the bounds of their block. The steps are then run one by
/// one as ever, and <see cref="Driver.Execute"/> reads each answer instead of sending.
/// </summary>
internal interface IStepSender
{
    /// <summary>Whether the next step has been sent.</summary>
    bool IsUnderWay { get; }

    /// <summary>The block's commit or release has been sent, and is not known to have failed. After <see cref="Finish"/>, it has succeeded.</summary>
    bool HasSentEnd { get; }

    /// <summary>Starts a block. The savepoint of a nested one is made by the first <see cref="Send"/>.</summary>
    void Open(bool isNested);

    /// <summary>Adds the next step to the flight. False if it needs an earlier answer, or is not known to be safe.</summary>
    /// <param name="statement">The step.</param>
    /// <param name="arguments">Matched to it.</param>
    /// <param name="isCounted">Its count of rows may undo the block.</param>
    bool TryAdd(SqlStatement statement, Arguments arguments, bool isCounted);

    /// <summary>Sends what was added, which may be nothing.</summary>
    /// <param name="reachesEnd">The block's last step is among them.</param>
    void Send(bool reachesEnd);

    /// <summary>After the last step: throws if a commit or release that was sent along has failed.</summary>
    void Finish();

    /// <summary>After a failure: skips the answers that are still owed.</summary>
    void Abandon();
}
