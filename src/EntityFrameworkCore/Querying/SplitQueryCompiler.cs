using System.Linq.Expressions;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Query;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Querying;

/// <summary>Tells the first command of a split query about the others, which EF Core would make only as it comes to their rows.</summary>
internal sealed class SplitQueryCompiler(
    ShapedQueryCompilingExpressionVisitorDependencies dependencies,
    RelationalShapedQueryCompilingExpressionVisitorDependencies relational,
    QueryCompilationContext context) : RelationalShapedQueryCompilingExpressionVisitor(dependencies, relational, context)
{
    protected override Expression VisitShapedQuery(ShapedQueryExpression shapedQueryExpression)
    {
        var compiled = base.VisitShapedQuery(shapedQueryExpression);

        // EF Core closes each reader of a buffered query before it opens the next, so those share no snapshot on the driver.
        if (QueryCompilationContext is not RelationalQueryCompilationContext { QuerySplittingBehavior: QuerySplittingBehavior.SplitQuery, IsBuffering: false, IsPrecompiling: false }
            || compiled is not MethodCallExpression call || ResolverOf(call) is not { } resolver)
        {
            return compiled;
        }

        var parts = PartSearch.Below(call, resolver.Parameters[0]);
        var withParts = Expression.Lambda(resolver.Type, New<SplitQuery>(resolver.Body, parts), resolver.Parameters);
        return parts.Count == 0 ? call : call.Update(call.Object, call.Arguments.Select(argument => argument == resolver ? withParts : argument));
    }

    // Each call that runs a command is given a function from the query's parameters to its SQL.
    private static LambdaExpression? ResolverOf(MethodCallExpression call) =>
        call.Arguments.OfType<LambdaExpression>().FirstOrDefault(static lambda => lambda.ReturnType == typeof(IRelationalCommandTemplate));

    private static NewExpression New<T>(Expression command, List<Expression> parts) =>
        Expression.New(typeof(T).GetConstructors()[0], command, Expression.NewArrayInit(typeof(QueryPart), parts));

    public sealed class Factory(ShapedQueryCompilingExpressionVisitorDependencies dependencies, RelationalShapedQueryCompilingExpressionVisitorDependencies relational)
        : IShapedQueryCompilingExpressionVisitorFactory
    {
        public ShapedQueryCompilingExpressionVisitor Create(QueryCompilationContext queryCompilationContext) =>
            new SplitQueryCompiler(dependencies, relational, queryCompilationContext);
    }

    private sealed class PartSearch(ParameterExpression parameters) : ExpressionVisitor
    {
        private readonly List<Expression> _parts = [];

        public static List<Expression> Below(MethodCallExpression call, ParameterExpression parameters)
        {
            var search = new PartSearch(parameters);
            search.Visit(call.Arguments);
            return search._parts;
        }

        protected override Expression VisitExtension(Expression node) => node;

        protected override Expression VisitMethodCall(MethodCallExpression node)
        {
            if (ResolverOf(node) is not { } resolver)
            {
                return base.VisitMethodCall(node);
            }

            _parts.Add(New<QueryPart>(Expression.Lambda(Expression.Invoke(resolver, parameters)), Below(node, parameters)));
            return node;
        }
    }
}
