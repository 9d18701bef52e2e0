namespace AsyncDb.Sql;

/// <summary>What a statement does, as far as its words tell.</summary>
internal enum StatementKind
{
    /// <summary>Anything else, such as DDL or <c>set</c>, that can run inside a transaction.</summary>
    Other,

    /// <summary><c>select</c>, <c>values</c>, <c>table</c>, or a <c>with</c> that holds no write.</summary>
    Query,

    /// <summary><c>insert</c>, <c>update</c>, <c>delete</c>, <c>replace</c>, <c>merge</c>, or a <c>with</c> that holds one.</summary>
    Write,

    /// <summary>May fail or behave differently inside a transaction: <c>pragma</c>, <c>vacuum</c>, <c>call</c> and the like.</summary>
    Standalone,

    /// <summary><c>begin</c> or <c>start transaction</c>.</summary>
    Begin,

    /// <summary><c>commit</c>, <c>end</c> or <c>prepare transaction</c>.</summary>
    Commit,

    /// <summary><c>rollback</c> or <c>abort</c>.</summary>
    Rollback,

    Savepoint,

    Release,

    /// <summary><c>rollback to</c> a savepoint.</summary>
    RollbackTo,
}
